by <- function(...) {
  # This masks base::by(data, INDICES, FUN), so any call that is not column names goes there.
  arguments <- list(...)
  single <- all(lengths(arguments) == 1) || length(arguments) == 1
  if (!all(vapply(arguments, is.character, NA)) || !single || !is.null(names(arguments))) {
    result <- base::by(...)
    attr(result, "call") <- sys.call()
    return(result)
  }
  python_object("By", list(columns = as.character(unlist(arguments))), "localko_regions")
}

ball <- function(center, radius) {
  if (is.data.frame(center) && nrow(center) == 1) {
    center <- as.list(center)
  }
  arguments <- list(center = setting(as.list(drop(center))), radius = setting(drop(radius)))
  python_object("Ball", arguments, "localko_regions")
}

learn <- function(method = "scan", depth = 2, candidates = NULL, min_leaf = NULL, fraction = 0.5,
                  split_values = NULL, min_evidence = 2, max_unmasked = 8) {
  if (!is.list(split_values) && !is.null(split_values)) {
    split_values <- as.list(unname(split_values)) # quantile() names its values.
  } else if (!is.null(split_values)) {
    split_values <- lapply(split_values, function(values) as.list(unname(values)))
  }
  candidates <- unname(candidates)
  python_object("Learn", setting(mget(names(formals()))), "localko_regions")
}

as_regions <- function(regions) {
  if (inherits(regions, "formula")) {
    refuse("regions takes text, as in \"sex\" or \"age > 50\", or by(), ball() or learn().")
  }
  names <- if (!is.object(regions)) names(regions)
  if (anyNA(names) || !all(nzchar(names)) || anyDuplicated(names) > 0) {
    refuse("Give every region a name of its own, or name none of them.")
  }
  regions
}

# The columns that decide the regions.
region_columns <- function(regions, columns, features) {
  if (is.null(regions)) {
    return(character())
  }
  call_python(
    "region_columns",
    regions = setting(as_regions(regions)), columns = columns, features = as.character(features)
  )
}

print.localko_object <- function(x, ...) {
  brief <- function(value) {
    if (inherits(value, "localko_scalar")) {
      deparse1(value$value)
    } else if (length(dim(value)) > 1) {
      paste0("<", paste(dim(value), collapse = " x "), ">")
    } else if (length(value) > 6) {
      paste0("<", length(value), " values>")
    } else if (is.list(value)) {
      paste0("c(", listed(value), ")")
    } else {
      deparse1(value)
    }
  }
  listed <- function(values) {
    labels <- if (is.null(names(values))) "" else paste(names(values), "= ")
    paste0(labels, vapply(values, brief, ""), collapse = ", ")
  }
  given <- Filter(Negate(is.null), x$arguments)
  cat("<localko> ", x$name, "(", if (length(given) > 0) listed(given), ")\n", sep = "")
  invisible(x)
}
