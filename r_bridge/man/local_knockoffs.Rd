\name{local_knockoffs}
\alias{local_knockoffs}
\title{Find the Features That Matter in Each Region}
\description{
Runs the knockoff filter within subgroups of the rows, called regions, and controls the false
discovery rate (FDR) in each. The options and their defaults are those of the Python function.
}
\usage{
local_knockoffs(X, y, ..., data = NULL, regions = NULL, covariates = NULL,
                groups = NULL, fdr = 0.1, control = "region",
                membership = "anchored", knockoffs = "auto",
                statistic = "lasso", family = "auto", draws = 1,
                missing = "error", drop = NULL, keep = NULL,
                resolution = 0.7, seed = NULL, n_jobs = NULL,
                progress = "auto")
}
\arguments{
\item{X}{A data frame, a matrix, the value of \code{\link{read_genotypes}}, or a formula. One row
per independent sample. Columns with no name are called \code{X1}, \code{X2} and so on.}
\item{y}{The outcome's values, or its column name in \code{X}. For survival, a right-censored
\code{Surv} object, two columns, or two names: the time and then the event. With genotypes, a named
vector is matched by sample id. With a formula, leave it out.}
\item{\dots}{Must be empty. The options that follow are given by their full names.}
\item{data}{The data frame of a formula.}
\item{regions}{\code{NULL} for one region, \code{"all"}; a column name or \code{\link{by}}, for one
per level; a vector or list, named or not, of rules such as \code{"age > 50 & sex == 'F'"} and
\code{\link{ball}}s; or \code{\link{learn}}.}
\item{covariates}{Columns that are adjusted for and never tested, by name or position.}
\item{groups}{One label per feature, labels named by feature, or \code{"auto"} to group by
correlation. A group is tested as a whole.}
\item{fdr}{The target false discovery rate, between 0 and 1.}
\item{control}{\code{"region"}: in each region. \code{"pooled"}: over all discoveries, for disjoint
regions.}
\item{membership}{\code{"anchored"}: use every row of the region, and do not test the columns that
its rule reads. \code{"paired"}: use a row only if its knockoff lies in the region too, and test
all.}
\item{knockoffs}{\code{"auto"}, \code{"gaussian"}, \code{"hmm"}, \code{"markov"},
\code{"sequential"}, one of the \link{samplers}, a matrix shaped like \code{X}, or a function
\code{f(X)} that returns one.}
\item{statistic}{\code{"lasso"}, \code{"lasso_path"}, \code{"logistic"}, \code{"ols"},
\code{"accuracy_drop"}, a function \code{f(X, Xk, y)} that returns W, or a list of these, named by
region.}
\item{family}{\code{"auto"}, \code{"gaussian"}, \code{"binomial"}, \code{"poisson"},
\code{"multinomial"} or \code{"cox"}. The second level of a factor is the positive class.}
\item{draws}{More than 1 derandomises, by averaging e-values over this many knockoff draws.}
\item{missing}{For missing features and covariates: \code{"error"}, \code{"drop"} their rows, or
\code{"impute"}.}
\item{drop, keep}{Columns to leave out; and columns to test although they look like ids, dates or
text. By name or position.}
\item{resolution}{The correlation at which \code{groups = "auto"} joins features.}
\item{seed}{The result depends on this alone. If \code{NULL}, one is drawn from R's random stream,
so \code{set.seed} makes a run repeatable.}
\item{n_jobs}{The number of cores. \code{NULL} uses all.}
\item{progress}{Whether to show progress bars. \code{"auto"} does for long work in a terminal.}
}
\value{A \code{\link{localko_result}}.}
\section{Formulas}{
A formula lists the features, with \code{+}, \code{-}, \code{.} and transformations such as
\code{log(dose)}. A factor is one feature. Interactions and offsets are refused. A column of
\code{data} that the formula leaves out, but that \code{regions} or \code{covariates} names, is
adjusted for and not tested.
}
\section{Your own functions}{
They get numeric matrices without names, in which a factor is spread over indicator columns. Each
call has a random stream that follows from \code{seed}, and leaves R's own as it was.

A sampler is called on all rows at once. If the features have another distribution in each region,
its knockoffs are wrong within them, and the FDR may not hold. localko's samplers fit each region.

A statistic is called on one region's rows. It must flip the sign of \code{W[j]} when column
\code{j} is swapped with its knockoff. \code{y} is numeric, but a factor if multinomial and a
\code{Surv} for survival. The function also gets \code{family}, \code{covariates} and \code{seed}
if it has arguments of those names.
}
\references{
Gimenez and Zou (2019). Discovering conditionally salient features with statistical guarantees.
\emph{ICML}.
}
\examples{
\dontshow{if (localko_available()) withAutoprint(\{}
set.seed(1)
d <- data.frame(matrix(rnorm(600 * 20), 600), sex = rep(c("F", "M"), 300))
d$bp <- ifelse(d$sex == "F", rowSums(d[1:6]), rowSums(d[7:12])) + rnorm(600)

fit <- local_knockoffs(bp ~ ., data = d, regions = "sex", fdr = 0.2)
fit
fit$selected

covariance_gap <- function(X, Xk, y) abs(cov(X, y)) - abs(cov(Xk, y))
local_knockoffs(d, "bp", regions = "sex", statistic = covariance_gap, fdr = 0.2)
\dontshow{\})}
}
