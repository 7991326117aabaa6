# R functions that Python calls as samplers and statistics. See localko/r/callbacks.py.

parameters_of <- function(f) as.character(names(formals(args(f))))

# Never signals: a jump out of here would cross Python's stack.
answer <- function(f, node) {
  warned <- character()
  keep_warning <- function(warning) {
    warned <<- union(warned, conditionMessage(warning))
    tryInvokeRestart("muffleWarning")
  }
  reply <- function(value = NULL, error = NULL, interrupted = FALSE) {
    encode(list(
      value = value, error = setting(error), interrupted = scalar(interrupted), warnings = warned
    ))
  }
  tryCatch(
    {
      value <- withCallingHandlers(apply_request(f, decode(node)), warning = keep_warning)
      if (inherits(value, "localko_object")) {
        refuse("it describes a sampler and draws nothing. Call it, as in gaussian_sampler().")
      }
      reply(value)
    },
    error = function(error) {
      reply(error = iconv(enc2utf8(conditionMessage(error)), "UTF-8", "UTF-8", sub = "byte"))
    },
    interrupt = function(interrupt) reply(interrupted = TRUE)
  )
}

apply_request <- function(f, request) {
  values <- lapply(unname(request$values), function(value) {
    if (is.list(value) && toString(names(value)) %in% names(surv_types)) as_surv(value) else value
  })
  # The call names its arguments instead of holding them, so that deparsing it stays cheap.
  names(values) <- sprintf("value%d", seq_along(values))
  call <- as.call(c(quote(f), lapply(names(values), as.name), request$named))
  with_seed(request$seed, eval(call, c(values, f = f), globalenv()))
}

surv_types <- c("time, status" = "right", "start, stop, status" = "counting")

as_surv <- function(y) {
  structure(do.call(cbind, y), type = surv_types[[toString(names(y))]], class = "Surv")
}

with_seed <- function(seed, code) {
  keeping_random_state({
    set.seed(seed, "Mersenne-Twister", "Inversion", "Rejection")
    code
  })
}

keeping_random_state <- function(code) {
  kinds <- RNGkind()
  before <- get0(".Random.seed", globalenv(), inherits = FALSE)
  on.exit(if (is.null(before)) {
    suppressWarnings(do.call(RNGkind, as.list(kinds)))
    rm(".Random.seed", envir = globalenv())
  } else {
    assign(".Random.seed", before, envir = globalenv())
  })
  code
}
