# What a column's class says that its values are. Its storage may mean something else.

# Classes that as.double() turns into a measure in the column's own unit.
quantities <- c(
  "difftime", "units", "Duration", "Period", "ITime", "times", "yearmon", "yearqtr", "ts"
)

# `x` as a factor, a date or a vector with no class, with NA wherever its class says "missing".
plain_values <- function(x, what) {
  if (inherits(x, "AsIs")) {
    class(x) <- setdiff(oldClass(x), "AsIs")
  }
  if (!is.object(x) || is.factor(x) || inherits(x, c("Date", "POSIXt"))) {
    x
  } else if (inherits(x, c("haven_labelled", "labelled"))) {
    as.vector(unclass(without_missing_codes(x)))
  } else if (inherits(x, "integer64")) {
    from_integer64(x, what)
  } else if (inherits(x, quantities)) {
    as.double(x)
  } else {
    from_unknown_class(x, what)
  }
}

# SPSS declares codes such as 99 to be missing. This reads them whether or not haven is loaded.
without_missing_codes <- function(x) {
  codes <- attr(x, "na_values", exact = TRUE)
  range <- attr(x, "na_range", exact = TRUE)
  if (is.null(codes) && is.null(range)) {
    return(x)
  }
  values <- as.vector(unclass(x))
  missing <- values %in% codes
  if (!is.null(range)) {
    missing <- missing | (values >= range[1] & values <= range[2])
  }
  values[which(missing)] <- NA
  attributes(values) <- attributes(x)
  values
}

# The labels of a column's codes, as haven and foreign keep them.
value_labels <- function(x) {
  labels <- c(attr(x, "labels", exact = TRUE), attr(x, "value.labels", exact = TRUE))
  if (!is.factor(x) && !is.null(names(labels))) labels[!is.na(labels)]
}

# The codes that read_table() left on a factor, as a list of one vector. The list is empty if there
# are none, or if the levels have been changed since.
stored_codes <- function(x) {
  codes <- attr(x, "codes", exact = TRUE)
  if (length(codes) > 0 && identical(names(codes), levels(x))) list(unname(codes)) else list()
}

# A plain factor would lose its codes with the first choice of rows.
#' @export
`[.localko_coded` <- function(x, ...) {
  part <- NextMethod()
  if (length(stored_codes(x)) > 0) {
    codes <- attr(x, "codes", exact = TRUE)
    attr(part, "codes") <- codes[match(levels(part), names(codes))]
  }
  part
}

from_integer64 <- function(x, what) {
  if (!requireNamespace("bit64", quietly = TRUE)) {
    refuse(what, " holds 64-bit integers, which need bit64. Run install.packages(\"bit64\").")
  }
  values <- suppressWarnings(as.double(x))
  # Beyond 2^53 a double would make two ids one.
  if (any(abs(values) >= 2^53, na.rm = TRUE)) factor(as.character(x)) else values
}

# The values that the class's own methods give, provided that they are also those that it shows.
from_unknown_class <- function(x, what) {
  read <- function() {
    if (is.character(x) || is.logical(x)) {
      return(replace(if (is.logical(x)) as.logical(x) else as.character(x), is.na(x), NA))
    }
    values <- replace(as.double(x), is.na(x), NA)
    known <- is.finite(values)
    agrees <- function(shown) {
      numbers <- suppressWarnings(as.double(gsub(",", "", shown[known], fixed = TRUE)))
      isTRUE(all.equal(numbers, values[known], tolerance = 0.01)) # What is shown may be rounded.
    }
    if (agrees(as.character(x)) && agrees(format(x))) values
  }
  values <- tryCatch(read(), error = function(error) NULL)
  if (length(values) != length(x)) {
    refuse(
      what, " has the class '", class(x)[1], "', whose values are not plain numbers or text. ",
      "Convert it with as.numeric(), factor() or as.Date(), or leave it out."
    )
  }
  as.vector(unclass(values))
}

# Seconds since 1970, and the zone in which a rule's dates are to be read.
instants <- function(x, what) {
  zone <- c(attr(x, "tzone", exact = TRUE), "")[1]
  seconds <- as.double(as.POSIXct(x))
  if (any(is.infinite(seconds))) {
    refuse(what, " has infinite dates. Set them to NA.")
  }
  if (inherits(x, "Date")) {
    list(seconds, NULL)
  } else if (zone %in% OlsonNames()) {
    list(seconds, scalar(zone))
  } else {
    # The session's zone may have no name that Python knows, so the clock's reading is sent.
    list(as.double(as.POSIXct(format(x, "%F %H:%M:%OS6"), "UTC", "%F %H:%M:%OS")), NULL)
  }
}

# A matrix in a data frame gives one feature for each of its columns, named as lm() names them.
spread_matrices <- function(X, options) {
  odd <- vapply(X, function(column) is.object(column) || is.list(column), NA)
  X[odd & names(X) %in% options$drop] <- list(NA) # What is left out need not be readable.
  wide <- vapply(X, function(column) is.matrix(column) && ncol(column) > 1, NA)
  if (!any(wide)) {
    return(list(X = X, options = options))
  }
  parts <- Map(function(column, name, wide) {
    if (wide) split_matrix(column, name) else stats::setNames(list(column), name)
  }, X, names(X), wide)
  for (option in intersect(column_options, names(options))) {
    expand <- function(name) if (name %in% names(X)) names(parts[[name]]) else name
    options[option] <- list(unlist(lapply(options[[option]], expand)))
  }
  list(X = as_frame(do.call(c, unname(parts)), nrow(X)), options = options)
}

split_matrix <- function(x, name) {
  if (length(setdiff(oldClass(x), c("AsIs", "matrix", "array"))) > 0) {
    refuse(
      "'", name, "' holds more than one value a row, of the class '", class(x)[1], "'. If it is ",
      "a polynomial or a spline, give the variable itself: the default statistic fits curves."
    )
  }
  suffixes <- if (is.null(colnames(x))) seq_len(ncol(x)) else colnames(x)
  stats::setNames(matrix_columns(x), paste0(name, suffixes))
}

matrix_columns <- function(x) {
  x <- unclass(x)
  stats::setNames(lapply(seq_len(ncol(x)), function(j) x[, j]), colnames(x))
}

# Unlike data.frame(), this leaves names, classes and matrices as they are.
as_frame <- function(columns, n) {
  structure(columns, row.names = .set_row_names(n), class = "data.frame")
}
