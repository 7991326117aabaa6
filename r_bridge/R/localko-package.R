#' Local Knockoffs: Which Features Matter in Which Subgroup
#'
#' Selects features within subgroups, with the false discovery rate controlled in each, and
#' estimates their effects. Start with [local_knockoffs()]. The Python package `localko` does the
#' computing, so R and Python give the same result for the same seed.
#'
#' @section Which Python:
#' The first of these is used: one that \pkg{reticulate} has already started; the one that the
#' environment variable `RETICULATE_PYTHON` names; the one that ran `localko install-r`; and else
#' the one that \pkg{reticulate} finds. `localko doctor` in a shell says what is missing.
#'
#' @section Conditions:
#' Errors have the class `localko_error`, and warnings `localko_warning`. An error that points to a
#' fault in localko also has the class `localko_python_error`, and Python's traceback in its field
#' `traceback`.
#'
#' @return `localko_available()` is `TRUE` if Python's `localko` can be reached. Asking starts
#'   Python.
#' @inherit local_knockoffs references
#' @examples
#' localko_available()
#' @name localko-package
#' @aliases localko
NULL

#' @rdname localko-package
#' @export
localko_available <- function() {
  tryCatch(is.character(call_python("version")), localko_error = function(error) FALSE)
}
