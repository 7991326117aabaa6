# The form in which values cross between R and Python. localko/r/wire.py is the other half.
#
# A value travels as a node: a list whose first item is its tag, and whose other items are raw
# vectors or further nodes. Only lists and raw vectors cross, because those are what reticulate
# and rpy2 convert alike.

node <- function(tag, ...) c(list(charToRaw(tag)), ...)

branch <- function(tag, ...) node(tag, lapply(list(...), encode))

encode <- function(x) {
  if (is.null(x)) {
    node("null")
  } else if (inherits(x, "localko_scalar")) {
    branch("scalar", x$value)
  } else if (inherits(x, "localko_object")) {
    branch("object", scalar(x$name), x$arguments)
  } else if (is.data.frame(x)) {
    encode_frame(x)
  } else if (inherits(x, "Matrix")) {
    encode(as.matrix(x))
  } else if (length(dim(x)) > 1) {
    encode_array(x)
  } else if (is.list(x) && !inherits(x, "POSIXlt")) {
    node("list", list(encode(names(x))), lapply(unname(x), encode))
  } else {
    encode_vector(x)
  }
}

encode_frame <- function(x) {
  columns <- Map(function(column, name) {
    if (NCOL(column) != 1 || (is.list(column) && !inherits(column, "POSIXlt"))) {
      refuse("Column '", name, "' holds more than one value a row. Split it into plain columns.")
    }
    values <- encode_vector(column, paste0("Column '", name, "'"))
    labels <- value_labels(column)
    if (length(labels) == 0) {
      return(values)
    }
    node("labelled", list(values, encode(unname(labels)), encode(names(labels))))
  }, x, names(x))
  node("frame", list(encode(names(x)), encode(NULL)), unname(columns))
}

encode_array <- function(x) {
  array <- node("array", list(encode(dim(x)), encode_vector(x)))
  if (!is.matrix(x) || is.null(colnames(x))) {
    return(array)
  }
  node("table", list(encode(colnames(x)), array))
}

encode_vector <- function(x, what = "A value") {
  x <- plain_values(x, what)
  if (is.factor(x)) {
    # A level that is itself NA, as addNA() makes, is a label like any other.
    labels <- replace(levels(x), is.na(levels(x)), "<NA>")
    codes <- replace(as.integer(x), is.na(x), 0L)
    parts <- c(list(labels, codes), stored_codes(x))
    return(node(if (is.ordered(x)) "ordered" else "factor", lapply(parts, encode)))
  }
  if (inherits(x, c("Date", "POSIXt"))) {
    return(node("time", lapply(instants(x, what), encode)))
  }
  type <- typeof(x)
  if (!type %in% c("double", "integer", "logical", "raw", "character")) {
    remedy <- if (is.function(x)) "Did you mean to call it?" else "Give numbers, text or a factor."
    refuse(what, " of mode ", mode(x), " cannot be used here. ", remedy)
  }
  node(type, if (type == "character") encode_text(as.vector(unclass(x))) else encode_numbers(x))
}

# Numbers go in R's native serialisation, which unlike writeBin() needs no copy of a matrix.
# reticulate cannot convert a raw vector of 2 GiB, so long vectors go in pieces.
encode_numbers <- function(x, most = 2^27) {
  piece <- function(values) serialize(values, NULL, xdr = FALSE, version = 2)
  if (length(x) <= most) {
    return(list(piece(x)))
  }
  lapply(seq(1, length(x), by = most), function(at) piece(x[at:min(at + most - 1, length(x))]))
}

encode_text <- function(x) {
  missing <- is.na(x)
  x[missing] <- ""
  # In the C locale enc2utf8() would spell out the bytes of unmarked UTF-8, as in "<c3><a9>".
  unmarked <- Encoding(x) == "unknown" & !l10n_info()[["Latin-1"]]
  x[!unmarked] <- enc2utf8(x[!unmarked])
  if (!all(validUTF8(x))) {
    refuse(
      "The text '", iconv(x[!validUTF8(x)][1], "UTF-8", "ASCII", sub = "byte"),
      "' is not valid UTF-8. Name the file's encoding when you read it, or use iconv()."
    )
  }
  c(list(writeBin(x, raw(), useBytes = TRUE)), encode_numbers(missing))
}

decode <- function(node) {
  tag <- rawToChar(node[[1]])
  parts <- node[-1]
  switch(tag,
    double = ,
    integer = ,
    logical = ,
    raw = decode_numbers(parts),
    character = decode_text(parts),
    assemble(tag, lapply(parts, decode))
  )
}

decode_numbers <- function(pieces) {
  values <- lapply(pieces, unserialize)
  if (length(values) == 1) values[[1]] else unlist(values)
}

decode_text <- function(parts) {
  missing <- decode_numbers(parts[-1])
  x <- readBin(parts[[1]], "character", length(missing))
  Encoding(x) <- rep("UTF-8", max(length(x), 1))
  replace(x, missing, NA_character_)
}

assemble <- function(tag, parts) {
  switch(tag,
    null = NULL,
    factor = ,
    ordered = structure(
      replace(parts[[2]], parts[[2]] == 0L, NA_integer_),
      levels = parts[[1]], class = unique(c(if (length(parts) > 2) "localko_coded", tag, "factor")),
      codes = if (length(parts) > 2) stats::setNames(parts[[3]], parts[[1]])
    ),
    date = .Date(parts[[1]]),
    time = .POSIXct(parts[[1]], parts[[2]]),
    array = array(parts[[2]], parts[[1]]),
    list = stats::setNames(parts[-1], parts[[1]]),
    frame = {
      columns <- parts[-(1:2)]
      rows <- if (length(columns) > 0) length(columns[[1]]) else 0L
      index <- if (is.null(parts[[2]])) .set_row_names(rows) else parts[[2]]
      structure(columns, names = parts[[1]], row.names = index, class = "data.frame")
    },
    refuse("Python sent a '", tag, "' that cannot be read here. Run `localko doctor`.")
  )
}

# R has no scalars, so the caller marks what Python should read as one.
scalar <- function(x) structure(list(value = x), class = "localko_scalar")

# An option as Python takes it: one value is a scalar, several a list, and named ones a dict.
setting <- function(x) {
  if (is.factor(x)) {
    x <- stats::setNames(as.character(x), names(x))
  }
  if (is.null(x) || is.object(x) || length(dim(x)) > 1) {
    x
  } else if (is.list(x) || length(x) != 1 || !is.null(names(x))) {
    lapply(x, setting)
  } else {
    scalar(x)
  }
}

# A Python object, described by its constructor's arguments. So it survives saveRDS().
python_object <- function(name, arguments, class = NULL) {
  structure(list(name = name, arguments = arguments), class = c(class, "localko_object"))
}
