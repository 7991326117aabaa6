\name{calibrate}
\alias{calibrate}
\alias{print.localko_calibration}
\title{Measure the FDR and Power on Your Own Features}
\description{
Plants known effects on \code{X}, simulates outcomes, and runs \code{\link{local_knockoffs}} on
each.
}
\usage{
calibrate(X, ..., n_effects = NULL, effect = NULL, runs = 50,
          family = "gaussian", seed = NULL)
}
\arguments{
\item{X}{A data frame, a matrix or genotypes. Leave a real outcome out with \code{drop}.}
\item{\dots}{Any other option of \code{\link{local_knockoffs}}.}
\item{n_effects}{Features that act in each region. By default 20, or half of them if that is less.}
\item{effect}{Their size per standard deviation. By default about five standard errors.}
\item{runs}{The number of simulated outcomes.}
\item{family}{Of the simulated outcome.}
\item{seed}{If \code{NULL}, one is drawn from R's random stream.}
}
\value{
A list with \code{table} (per region, the FDR and power with standard errors), \code{runs},
\code{verdict}, \code{settings} and \code{notes}.
}
\examples{
\dontshow{if (localko_available()) withAutoprint(\{}
set.seed(1)
calibrate(matrix(rnorm(400 * 20), 400), fdr = 0.2, runs = 5)
\dontshow{\})}
}
