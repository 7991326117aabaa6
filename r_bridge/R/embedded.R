# What localko/r/session.py and hosting.py call when R runs inside Python.

attach_self <- function() {
  if (!"package:localko" %in% search()) {
    attachNamespace("localko")
  }
  invisible(NULL)
}

# The function with this name, or a sentence that says why there is none. Nothing is parsed.
find_function <- function(node) {
  name <- decode(node)
  parts <- regmatches(name, regexec("^([[:alpha:]][[:alnum:].]*)::([^:]+)$", name))[[1]]
  if (length(parts) == 0) {
    found <- if (nzchar(name)) get0(name, globalenv(), mode = "function")
  } else if (requireNamespace(parts[2], quietly = TRUE)) {
    found <- if (parts[3] %in% getNamespaceExports(parts[2])) getExportedValue(parts[2], parts[3])
  } else {
    return(sprintf("R cannot load %s. In R, run install.packages(\"%s\").", parts[2], parts[2]))
  }
  if (is.function(found)) {
    return(found)
  }
  sprintf(
    "R has no function named %s. Give a name, as in \"knockoff::create.second_order\", not code.",
    encodeString(name, quote = "'")
  )
}

# Like Rscript: values are printed, warnings are shown, and an error gives status 1.
run_script <- function(script) {
  attach_self()
  options(warn = max(1, getOption("warn")))
  on.exit(grDevices::graphics.off())
  tryCatch(
    {
      source(script, print.eval = TRUE, encoding = "UTF-8")
      0L
    },
    error = function(error) {
      message("Error: ", conditionMessage(error))
      1L
    },
    interrupt = function(interrupt) 130L
  )
}
