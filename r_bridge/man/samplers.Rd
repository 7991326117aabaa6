\name{samplers}
\alias{samplers}
\alias{gaussian_sampler}
\alias{hmm_sampler}
\alias{markov_sampler}
\title{Knockoff Samplers, with Known or Estimated Models}
\description{
Values for the \code{knockoffs} argument of \code{\link{local_knockoffs}} and
\code{\link{create_localko}}. With all its parameters given, a model is known, and the guarantee is
exact. With none, it is estimated in each region, and the guarantee is approximate.
}
\usage{
gaussian_sampler(mean = NULL, covariance = NULL, method = "maxent")
hmm_sampler(n_states = 8, r = NULL, alpha = NULL, theta = NULL)
markov_sampler(initial = NULL, transitions = NULL, emissions = NULL)
}
\arguments{
\item{mean, covariance}{Of jointly normal features, in the order of the columns.}
\item{method}{How to choose the S-matrix; see \code{\link{solve_s}}.}
\item{n_states}{The number K of ancestral haplotypes, for 0/1/2 genotypes in map order. A known
model takes it from \code{theta}.}
\item{r, alpha, theta}{The parameters of fastPHASE: p jump rates, and two matrices of p by K.}
\item{initial}{The chances of the K states in the first column.}
\item{transitions}{K by K, or p - 1 by K by K: \code{transitions[j, l, k]} is the chance of the
k-th state in column j + 1, after the l-th in column j. In the data, the states are coded 0 to
K - 1.}
\item{emissions}{If the chain is hidden: K by M, or p by K by M. They are the chances of the values
0 to M - 1 in each state.}
}
\value{A description of the sampler. It is checked when it is used.}
\examples{
hmm_sampler(n_states = 4)
markov_sampler(c(0.5, 0.5), rbind(c(0.8, 0.2), c(0.3, 0.7)))

\dontshow{if (localko_available()) withAutoprint(\{}
set.seed(1)
Sigma <- toeplitz(0.3^(0:19))
X <- matrix(rnorm(400 * 20), 400) \%*\% chol(Sigma)
y <- rowSums(X[, 1:8]) + rnorm(400)
local_knockoffs(X, y, knockoffs = gaussian_sampler(0, Sigma), fdr = 0.2)
\dontshow{\})}
}
