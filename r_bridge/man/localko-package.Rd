\name{localko-package}
\alias{localko-package}
\alias{localko}
\alias{localko_available}
\docType{package}
\title{Local Knockoffs: Which Features Matter in Which Subgroup}
\description{
Selects features within subgroups, with the false discovery rate controlled in each. Start with
\code{\link{local_knockoffs}}. The Python package \code{localko} does the computing, so R and
Python give the same result for the same seed.
}
\usage{
localko_available()
}
\value{\code{TRUE} if Python's \code{localko} can be reached. Asking starts Python.}
\section{Which Python}{
In order: one that \pkg{reticulate} has already started; the one that the environment variable
\env{RETICULATE_PYTHON} names; the one that ran \command{localko install-r}; and else the one that
\pkg{reticulate} finds. \command{localko doctor} in a shell says what is missing.
}
\section{Conditions}{
Errors have the class \code{localko_error}, and warnings \code{localko_warning}. An error that
points to a fault in localko also has the class \code{localko_python_error}, and Python's traceback
in its field \code{traceback}.
}
\references{
Gimenez and Zou (2019). Discovering conditionally salient features with statistical guarantees.
\emph{ICML}.
}
\examples{
localko_available()
}
