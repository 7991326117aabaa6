\name{localko_result}
\alias{localko_result}
\alias{at}
\alias{report}
\alias{save_result}
\alias{load_result}
\alias{print.localko_result}
\alias{summary.localko_result}
\alias{print.summary.localko_result}
\alias{as.data.frame.localko_result}
\alias{plot.localko_result}
\title{Read, Show and Save a Result}
\description{
A result is a plain list, so it survives \code{saveRDS}. \code{print}, \code{summary} and
\code{as.data.frame} work without Python.

A feature that is found in one region and not in another may still act there. The result is no test
that the effects differ.
}
\usage{
\method{print}{localko_result}(x, ...)
\method{summary}{localko_result}(object, ...)
\method{print}{summary.localko_result}(x, digits = 3, ...)
\method{as.data.frame}{localko_result}(x, ...)
\method{plot}{localko_result}(x, kind = "discoveries", ..., file = NULL)
at(fit, fdr)
report(fit, path)
save_result(fit, path)
load_result(path)
}
\arguments{
\item{x, object, fit}{A result of \code{\link{local_knockoffs}}.}
\item{\dots}{For \code{plot}: \code{regions}, the names of those to show, and \code{max_features}.
Otherwise unused.}
\item{digits}{Significant digits.}
\item{kind}{\code{"discoveries"}, \code{"w"}, \code{"tree"}, \code{"manhattan"},
\code{"stability"} or \code{"diagnostics"}.}
\item{file}{A \file{.pdf}, \file{.svg} or \file{.png} file to write. Without it, the plot is drawn
as an image on the current device.}
\item{fdr}{Another level. The guarantee is for a level that was chosen in advance.}
\item{path}{A file name. \code{report} writes one self-contained HTML page. \code{save_result}
writes JSON that Python's \code{localko.load} reads too, or only the table if the name ends in
\file{.csv}.}
}
\value{
\code{as.data.frame} gives the component \code{table}. \code{at}, which refits nothing, and
\code{load_result} give a result. Its main components are:
\item{selected}{For each region, the names of its discoveries.}
\item{table}{One row per tested region and feature: \code{W}, \code{qvalue} (the lowest \code{fdr}
that selects it), \code{selected}, and \code{sign}, the direction of the effect.}
\item{regions}{One row per region: its rule, rows, threshold, discoveries and a note.}
\item{rows}{For each region, a logical vector of the rows that its test used.}
\item{diagnostics}{One row per region: are the knockoffs credible there?}
\item{W}{For each region, a matrix with one row per draw and one column per tested feature.}
\item{tree}{The learned regions, as from \code{\link{learn_regions}}, or \code{NULL}.}
\item{guarantee, guarantee_reason}{\code{"exact"} or \code{"approximate"}, and why.}
\item{seed, settings, versions}{What is needed to repeat the run.}
\item{notes, warnings}{What was done to the data, and what bears on trust in the result.}
}
\examples{
\dontshow{if (localko_available()) withAutoprint(\{}
set.seed(1)
d <- data.frame(matrix(rnorm(600 * 20), 600), sex = rep(c("F", "M"), 300))
d$bp <- ifelse(d$sex == "F", rowSums(d[1:6]), rowSums(d[7:12])) + rnorm(600)
fit <- local_knockoffs(bp ~ ., data = d, regions = "sex", fdr = 0.2)

summary(fit)
plot(fit)
head(as.data.frame(fit))
at(fit, 0.3)$selected

path <- tempfile(fileext = ".json")
save_result(fit, path)
identical(load_result(path)$table, fit$table)
\dontshow{\})}
}
