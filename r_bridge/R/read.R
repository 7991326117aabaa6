#' Read a Table as the Command Line Does
#'
#' Reads a CSV, TSV, whitespace-separated, xlsx, Parquet, Arrow, Stata, SPSS or SAS file. The format
#' is found from the content. An option is needed only where a file can be read in two ways, and the
#' error then names it.
#'
#' @param path The file. Text may be compressed.
#' @param sep One character, `"tab"` or `"whitespace"`.
#' @param decimal The decimal mark.
#' @param encoding The encoding of a file that does not state its own, such as `"cp1250"`.
#' @param header_row The line of the column names, from 1. 0 means that there are none.
#' @param sheet The worksheet, or the data set of a SAS transport file: its name or number.
#' @param na_values Further spellings of a missing value.
#' @param default_na `FALSE` makes only blanks and `na_values` missing.
#' @param text Names of columns to keep as text, whatever they look like.
#' @param value_labels `FALSE` keeps the codes of a Stata, SPSS or SAS column that has labels.
#' @return A data frame, with its names as written. Whatever was assumed is shown as a message.
#'   A labelled column is a factor with its stored codes in the attribute `codes`. Durations are in
#'   days.
#' @examplesIf localko_available()
#' path <- tempfile(fileext = ".csv")
#' writeLines(c("dose (mg);arm", "1,5;a", "2,25;b"), path)
#' read_table(path)
#' @export
read_table <- function(path, sep = NULL, decimal = NULL, encoding = NULL, header_row = NULL,
                       sheet = NULL, na_values = NULL, default_na = TRUE, text = character(),
                       value_labels = TRUE) {
  path <- file_path(path)
  read <- call_python("read_table", options = setting(mget(names(formals()))))
  for (note in read$notes) {
    message(note)
  }
  read$table
}

#' Read Genotypes
#'
#' Reads genotypes, joins phenotypes on sample id, and filters the variants.
#'
#' @param path A PLINK `.bed` or `.pgen` file, a VCF, or a cross in \pkg{qtl}'s CSV format. Several
#'   files, such as one per chromosome, are joined on sample id.
#' @param pheno A data frame or a file of phenotypes. Several, such as one of traits and one of
#'   covariates, are given as a vector of files or as a list.
#' @param id_column The column of `pheno` with the sample ids, or `"index"` for its row names. It is
#'   found if not given.
#' @param maf Leave out variants with a lower minor allele frequency.
#' @param max_missing Leave out variants with a larger share of missing calls.
#' @param prune Leave out variants whose absolute correlation with a nearby kept one is above this.
#' @param keep Variants that no filter may leave out.
#' @param keep_allele_order Count A1 of a `.bed` file, and not the minor allele.
#' @param outcome A phenotype that is a case status if it has PLINK's coding.
#' @param plink_codes `FALSE` reads -9, 0, 1 and 2 in the phenotypes as plain numbers.
#' @param genotype_codes For a cross, the codes of 0, 1 and 2 copies, such as `c("B", "H", "D")`.
#'   Any other code is then missing. They are found if not given.
#' @param ... Passed to [read_table()] for `pheno`.
#' @return A list that [local_knockoffs()] takes as `X`, with `samples`, `variants`, `phenotypes`,
#'   `notes`, and `calls` at one byte each. `as.matrix()` gives the allele counts as integers.
#'   Columns may be added to `phenotypes`. The calls of a large file stay on disk until they are
#'   asked for, so the file must stay in place.
#' @examplesIf localko_available()
#' stem <- tempfile()
#' writeLines(paste("family", c("a", "b", "c", "d"), 0, 0, 0, -9), paste0(stem, ".fam"))
#' writeLines(paste(1, c("rs1", "rs2"), 0, c(100, 200), "A", "G"), paste0(stem, ".bim"))
#' writeBin(as.raw(c(0x6c, 0x1b, 0x01, 0xf8, 0xbe)), paste0(stem, ".bed"))
#'
#' genotypes <- read_genotypes(stem, pheno = data.frame(id = c("d", "c", "b", "a"), bmi = 21:24))
#' genotypes
#' as.matrix(genotypes)
#' @export
read_genotypes <- function(path, pheno = NULL, id_column = NULL, maf = 0, max_missing = 1,
                           prune = NULL, keep = character(), keep_allele_order = FALSE,
                           outcome = NULL, plink_codes = TRUE, ..., genotype_codes = NULL) {
  path <- vapply(path, file_path, "", USE.NAMES = FALSE)
  if (is.data.frame(pheno)) {
    pheno <- list(pheno)
  }
  each_file <- function(change) {
    if (!is.null(pheno)) lapply(unname(pheno), function(x) if (is.character(x)) change(x) else x)
  }
  pheno <- each_file(file_path)
  options <- c(mget(setdiff(names(formals()), "...")), list(...))
  ids <- lapply(pheno, function(table) if (is.character(attr(table, "row.names"))) rownames(table))
  source <- list(options = setting(options), pheno_ids = ids)
  genotypes <- call_python("read_genotypes", source = source)
  if (is.null(genotypes$calls)) {
    # The file is opened again at each use, perhaps from another working directory.
    absolute <- function(path) file.path(normalizePath(dirname(path)), basename(path))
    source$options$path <- setting(absolute(path))
    source$options$pheno <- setting(each_file(absolute))
    genotypes$source <- source
  }
  as_read(genotypes)
}

as_read <- function(genotypes) {
  if (!is.null(genotypes$calls)) {
    dim(genotypes$calls) <- c(length(genotypes$samples), nrow(genotypes$variants))
  }
  structure(genotypes, class = "localko_genotypes")
}

genotypes_for_python <- function(x) {
  # Users may edit the phenotypes, and merge() or order() would part them from their genotypes.
  if (!is.null(x$phenotypes) && !identical(rownames(x$phenotypes), x$samples)) {
    refuse(
      "The row names of the phenotypes are no longer the sample ids, in order. ",
      "Join a new table with read_genotypes(path, pheno = table)."
    )
  }
  python_object("Genotypes", unclass(x))
}

#' @export
dim.localko_genotypes <- function(x) c(length(x$samples), nrow(x$variants))

#' @export
`$.localko_genotypes` <- function(x, name) {
  part <- .subset2(x, name)
  if (name != "calls" || !is.null(part)) {
    return(part)
  }
  matrix(call_python("calls", of = genotypes_for_python(x)), nrow(x))
}

#' @export
as.matrix.localko_genotypes <- function(x, ...) {
  calls <- as.integer(x$calls)
  calls[calls > 2L] <- NA
  matrix(calls, nrow(x), ncol(x), dimnames = list(x$samples, x$variants$id))
}

#' @export
print.localko_genotypes <- function(x, ...) {
  cat("Genotypes:", nrow(x), "samples x", ncol(x), "variants\n")
  if (!is.null(x$phenotypes)) {
    cat("  phenotypes: ", toString(names(x$phenotypes), width = 70), "\n", sep = "")
  }
  cat(sprintf("  note: %s\n", x$notes), sep = "")
  invisible(x)
}

file_path <- function(path) {
  if (!is.character(path) || length(path) != 1 || is.na(path) || !nzchar(path)) {
    refuse("A path must be one file name, as text.")
  }
  path.expand(path)
}
