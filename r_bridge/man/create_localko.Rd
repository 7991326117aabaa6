\name{create_localko}
\alias{create_localko}
\alias{stat_localko}
\title{localko's Samplers and Statistics for the knockoff Package}
\description{
These have the shapes that \code{knockoff::knockoff.filter} takes for its arguments
\code{knockoffs} and \code{statistic}.
}
\usage{
create_localko(X, knockoffs = "auto", seed = NULL)
stat_localko(X, X_k, y, statistic = "lasso", family = "auto", groups = NULL,
             covariates = NULL, seed = NULL)
}
\arguments{
\item{X}{The features, with no missing values. \code{create_localko} also takes a data frame with
factors.}
\item{knockoffs}{The name of a sampler, as for \code{\link{local_knockoffs}}, or one of the
\link{samplers}.}
\item{X_k}{The knockoffs of \code{X}.}
\item{y, family}{As for \code{\link{local_knockoffs}}.}
\item{statistic}{The name of a statistic, as for \code{\link{local_knockoffs}}.}
\item{groups}{One label per column, for knockoffs that are exchangeable by group.}
\item{covariates}{A numeric matrix of values to adjust for.}
\item{seed}{If \code{NULL}, one is drawn from R's random stream.}
}
\value{
\code{create_localko} gives knockoffs with the shape and names of \code{X}. \code{stat_localko}
gives one W per column, or per group in the order of \code{levels(factor(groups))}.
}
\examples{
\dontshow{if (localko_available()) withAutoprint(\{}
set.seed(1)
X <- matrix(rnorm(400 * 20), 400)
y <- rowSums(X[, 1:8]) + rnorm(400)
W <- stat_localko(X, create_localko(X), y)
which(W >= threshold(W, fdr = 0.2))

if (requireNamespace("knockoff", quietly = TRUE)) {
  knockoff::knockoff.filter(X, y, knockoffs = create_localko,
                            statistic = stat_localko, fdr = 0.2)
}
\dontshow{\})}
}
