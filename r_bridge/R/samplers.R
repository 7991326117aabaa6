sampler <- function(name, ...) python_object(name, list(...), "localko_sampler")

gaussian_sampler <- function(mean = NULL, covariance = NULL, method = "maxent") {
  if (!is.null(mean)) {
    mean <- if (length(mean) == 1) scalar(as.vector(mean)) else as.vector(mean)
  }
  sampler("Gaussian", mean = mean, covariance = numbers(covariance), method = setting(method))
}

hmm_sampler <- function(n_states = 8, r = NULL, alpha = NULL, theta = NULL) {
  if (!all_or_none(r = r, alpha = alpha, theta = theta)) {
    return(sampler("GenotypeHMM", n_states = setting(n_states)))
  }
  sampler("GenotypeHMM", r = as.vector(r), alpha = numbers(alpha), theta = numbers(theta))
}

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
