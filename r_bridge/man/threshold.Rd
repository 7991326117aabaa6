\name{threshold}
\alias{threshold}
\alias{solve_s}
\title{The Knockoff Threshold and the S-Matrix}
\description{
\code{threshold} is the least t > 0 with
\code{(offset + sum(W <= -t)) / max(1, sum(W >= t)) <= fdr}. Unlike that of the \pkg{knockoff}
package it is never 0, so a feature with W = 0 is never selected.

\code{solve_s} says how far each Gaussian knockoff may be from its feature.
}
\usage{
threshold(W, fdr = 0.1, offset = 1)
solve_s(Sigma, method = "maxent")
}
\arguments{
\item{W}{One statistic per feature.}
\item{fdr}{The target false discovery rate.}
\item{offset}{1 is knockoff+, which controls the FDR. 0 controls only a modified FDR.}
\item{Sigma}{A covariance matrix.}
\item{method}{\code{"maxent"}, \code{"mvr"}, \code{"sdp"} or \code{"equi"}.}
}
\value{
\code{threshold} gives a number, \code{Inf} when nothing passes. \code{solve_s} gives the diagonal
of S, on the scale of \code{Sigma}.
}
\examples{
\dontshow{if (localko_available()) withAutoprint(\{}
threshold(c(5, 4, 3, 2.5, 2, -1, 0), fdr = 0.2)
solve_s(toeplitz(0.6^(0:4)), method = "sdp")
\dontshow{\})}
}
