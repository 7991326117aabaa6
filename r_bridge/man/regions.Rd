\name{regions}
\alias{regions}
\alias{by}
\alias{ball}
\alias{learn}
\alias{print.localko_object}
\title{Describe the Regions}
\description{
Values for the \code{regions} argument of \code{\link{local_knockoffs}}.

\code{by} gives one region for each combination of levels that occurs. It masks
\code{\link[base:by]{base::by}}, and passes to it any call that is not just column names.

\code{ball} is the rows within \code{radius} of \code{center} in the sup norm. Its membership is
always paired.

\code{learn} finds the regions from the data, as the leaves of a tree, with a guard that keeps the
FDR controlled.
}
\usage{
by(...)
ball(center, radius)
learn(method = "scan", depth = 2, candidates = NULL, min_leaf = NULL,
      fraction = 0.5, split_values = NULL, min_evidence = 2, max_unmasked = 8)
}
\arguments{
\item{\dots}{Column names.}
\item{center}{One value per feature, or values named by feature. Features left out are unbounded.}
\item{radius}{One number, one per feature, or numbers named by feature. It may be \code{Inf}.}
\item{method}{\code{"scan"} looks for switches that change the effects of other features, and with
one draw still tests on every row. \code{"greedy"} and \code{"saliency"} learn on some rows and
test on the others.}
\item{depth}{The most splits on the way to a leaf.}
\item{candidates}{Names of the features and covariates that may be switches.}
\item{min_leaf}{The fewest rows in a leaf. By default 5\% of them, and at least 50.}
\item{fraction}{The share of rows that is used to learn, when the rest is kept to test.}
\item{split_values}{Where numeric switches may be cut: one vector for all, or a list named by
column.}
\item{min_evidence}{Scan only: the Bayes factor that a split must reach.}
\item{max_unmasked}{Scan only: the most features to unmask in one node. They are not tested below
it.}
}
\value{A description of the regions. It is checked when it is used.}
\examples{
by("sex", "smoker")
ball(c(age = 60, bmi = 25), c(age = 10, bmi = 5))
learn(depth = 1, candidates = c("age", "sex"))

\dontshow{if (localko_available()) withAutoprint(\{}
set.seed(1)
d <- data.frame(matrix(rnorm(600 * 20), 600), sex = rep(c("F", "M"), 300))
d$bp <- ifelse(d$sex == "F", rowSums(d[1:6]), rowSums(d[7:12])) + rnorm(600)
local_knockoffs(bp ~ ., data = d, regions = c(low = "X20 <= 0", high = "X20 > 0"),
                covariates = "sex", fdr = 0.2)
\dontshow{\})}
}
