sampler <- function(name, ...) python_object(name, list(...), "localko_sampler")

#' Knockoff Samplers, with Known or Estimated Models
#'
#' Values for the `knockoffs` argument of [local_knockoffs()] and [create_localko()]. With all its
#' parameters given, a model is known, and the guarantee is exact if the model is right. With none,
#' it is estimated in each region, and the guarantee is approximate.
#'
#' @param mean,covariance The parameters of jointly normal features, in the order of the columns.
#' @param method How to choose the S-matrix; see [solve_s()].
#' @param n_states The number K of ancestral haplotypes, for 0/1/2 genotypes in map order. A known
#'   model takes it from `theta`.
#' @param r,alpha,theta The parameters of fastPHASE: p jump rates, and two matrices of p by K.
#' @param initial The probabilities of the K states in the first column.
#' @param transitions K by K, or p - 1 by K by K: `transitions[j, l, k]` is the probability of the
#'   k-th state in column j + 1, after the l-th in column j. In the data, the states are coded 0 to
#'   K - 1.
#' @param emissions If the chain is hidden: K by M, or p by K by M. They are the probabilities of
#'   the values 0 to M - 1 in each state.
#' @return A description of the sampler. It is checked when it is used.
#' @examples
#' hmm_sampler(n_states = 4)
#' markov_sampler(c(0.5, 0.5), rbind(c(0.8, 0.2), c(0.3, 0.7)))
#' @examplesIf localko_available()
#' set.seed(1)
#' Sigma <- toeplitz(0.3^(0:19))
#' X <- matrix(rnorm(400 * 20), 400) %*% chol(Sigma)
#' y <- rowSums(X[, 1:8]) + rnorm(400)
#' local_knockoffs(X, y, knockoffs = gaussian_sampler(0, Sigma), fdr = 0.2)$guarantee
#' @name samplers
#' @export
gaussian_sampler <- function(mean = NULL, covariance = NULL, method = "maxent") {
  if (!is.null(mean)) {
    mean <- if (length(mean) == 1) scalar(as.vector(mean)) else as.vector(mean)
  }
  sampler("Gaussian", mean = mean, covariance = numbers(covariance), method = setting(method))
}

#' @rdname samplers
#' @export
hmm_sampler <- function(n_states = 16, r = NULL, alpha = NULL, theta = NULL) {
  if (!all_or_none(r = r, alpha = alpha, theta = theta)) {
    return(sampler("GenotypeHMM", n_states = setting(n_states)))
  }
  sampler("GenotypeHMM", r = as.vector(r), alpha = numbers(alpha), theta = numbers(theta))
}

#' @rdname samplers
#' @export
markov_sampler <- function(initial = NULL, transitions = NULL, emissions = NULL) {
  if (!all_or_none(initial = initial, transitions = transitions) && is.null(emissions)) {
    return(sampler("MarkovChain"))
  }
  chain <- list(initial = as.vector(initial), transitions = numbers(transitions))
  if (is.null(emissions)) {
    return(python_object("MarkovChain", chain, "localko_sampler"))
  }
  python_object("HiddenMarkov", c(chain, list(emissions = numbers(emissions))), "localko_sampler")
}

all_or_none <- function(...) {
  given <- !vapply(list(...), is.null, NA)
  if (any(given) && !all(given)) {
    refuse("A known model needs all of ", toString(names(given)), ". Give none to estimate it.")
  }
  all(given)
}

# A matrix or array without its labels.
numbers <- function(x) unname(if (is.data.frame(x) || inherits(x, "Matrix")) as.matrix(x) else x)
