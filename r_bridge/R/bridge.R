# The one door to Python. A plain R session goes through reticulate. Inside rpy2, Python hands in
# a transport of its own, and everything else is the same.

state <- new.env(parent = emptyenv())

use_transport <- function(transport) {
  state$transport <- transport
  invisible(NULL)
}

refuse <- function(...) stop(errorCondition(paste0(...), class = "localko_error"))

caution <- function(...) warning(warningCondition(paste0(...), class = "localko_warning"))

# RETICULATE_PYTHON first, then the Python that ran `localko install-r`, then reticulate's choice.
default_python <- function(file = system.file("python", package = "localko")) {
  if (nzchar(Sys.getenv("RETICULATE_PYTHON")) || !nzchar(file)) {
    return(NULL)
  }
  python <- readLines(file, n = 1, encoding = "UTF-8")
  if (!file.exists(python)) {
    refuse(
      "The Python that installed this package, ", python, ", is gone. ",
      "Run `localko install-r` again, or set RETICULATE_PYTHON."
    )
  }
  python
}

reticulate_transport <- function() {
  if (identical(commandArgs()[1], "rpy2")) {
    # Loading reticulate inside rpy2 crashes the process when it exits.
    refuse("This R runs inside Python. Call localko.r.attach() there first.")
  }
  if (!requireNamespace("reticulate", quietly = TRUE)) {
    refuse("localko needs reticulate to reach Python. Run install.packages(\"reticulate\").")
  }
  # An environment that reticulate downloads for the occasion would have no localko in it.
  offers <- c(RETICULATE_MINICONDA_ENABLED = "FALSE", RETICULATE_USE_MANAGED_VENV = "no")
  offers <- offers[!nzchar(Sys.getenv(names(offers)))]
  if (length(offers) > 0) {
    do.call(Sys.setenv, as.list(offers))
    on.exit(Sys.unsetenv(names(offers)))
  }
  python <- if (!reticulate::py_available()) default_python()
  if (!is.null(python)) {
    reticulate::use_python(python, required = TRUE)
  }
  service <- tryCatch(reticulate::import("localko.r.service"), error = function(error) {
    running <- if (reticulate::py_available()) paste0(" in ", reticulate::py_config()$python)
    refuse(
      "Cannot load Python's localko", running, " (", trimws(conditionMessage(error)), "). ",
      "Restart R with RETICULATE_PYTHON set to a Python that has it, or run `localko install-r`."
    )
  })
  service$serve
}

# Run one operation of localko/r/service.py. `functions` are those that Python may call back.
call_python <- function(operation, ..., functions = list()) {
  header <- list(operation = operation, version = unname(getNamespaceVersion("localko")))
  request <- list(encode(setting(header)), encode(list(...)))
  if (is.null(state$transport)) {
    use_transport(reticulate_transport())
  }
  callback <- function(key, node) answer(functions[[decode(key)]], node)
  # On its way out, reticulate overwrites .Random.seed with the state that a callback left.
  nodes <- keeping_random_state(state$transport(request, callback))
  reply <- decode(nodes[[1]])
  for (message in reply$warnings) {
    caution(message)
  }
  if (isTRUE(reply$interrupted)) {
    signalCondition(structure(list(), class = c("interrupt", "condition")))
    invokeRestart("abort")
  }
  if (!is.null(reply$error)) {
    stop(errorCondition(
      reply$error$message,
      traceback = reply$error$traceback, class = reply$error$class
    ))
  }
  decode(nodes[[2]])
}
