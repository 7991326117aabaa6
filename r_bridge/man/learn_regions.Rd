\name{learn_regions}
\alias{learn_regions}
\alias{print.localko_tree}
\title{Learn Regions, to Test Them on Other Data}
\description{
Testing these regions on the same rows does not control the FDR. To learn and test on one data set,
pass \code{regions = learn()} to \code{\link{local_knockoffs}}.
}
\usage{
learn_regions(X, y, learner = NULL, ..., data = NULL, covariates = NULL,
              family = "auto", missing = "error", drop = NULL, keep = NULL,
              seed = NULL, n_jobs = NULL)
}
\arguments{
\item{X, y, data, covariates, family, missing, drop, keep, seed, n_jobs}{As for
\code{\link{local_knockoffs}}.}
\item{learner}{A value of \code{\link{learn}}. By default \code{learn()}.}
\item{\dots}{Must be empty.}
}
\value{A list that prints as a tree. Its \code{rules} can be passed as \code{regions}.}
\examples{
\dontshow{if (localko_available()) withAutoprint(\{}
set.seed(1)
d <- data.frame(matrix(rnorm(600 * 20), 600), sex = rep(c("F", "M"), 300))
d$bp <- ifelse(d$sex == "F", rowSums(d[1:6]), rowSums(d[7:12])) + rnorm(600)
tree <- learn_regions(d[1:300, ], "bp", learn(depth = 1), covariates = "sex")
tree
local_knockoffs(d[301:600, ], "bp", regions = tree$rules, covariates = "sex", fdr = 0.2)
\dontshow{\})}
}
