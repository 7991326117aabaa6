read_table <- function(path, sep = NULL, decimal = NULL, encoding = NULL, header_row = NULL,
                       sheet = NULL, na_values = NULL, default_na = TRUE, text = character()) {
  path <- file_path(path)
  read <- call_python("read_table", options = setting(mget(names(formals()))))
  for (note in read$notes) {
    message(note)
  }
  read$table
}

read_genotypes <- function(path, pheno = NULL, id_column = NULL, maf = 0, max_missing = 1,
                           prune = NULL, keep = character(), keep_allele_order = FALSE,
                           outcome = NULL, plink_codes = TRUE, ...) {
  path <- vapply(path, file_path, "", USE.NAMES = FALSE)
  if (is.character(pheno)) {
    pheno <- file_path(pheno)
  }
  options <- c(mget(setdiff(names(formals()), "...")), list(...))
  ids <- if (is.data.frame(pheno) && is.character(attr(pheno, "row.names"))) rownames(pheno)
  genotypes <- call_python("read_genotypes", options = setting(options), pheno_ids = ids)
  dim(genotypes$calls) <- c(length(genotypes$samples), nrow(genotypes$variants))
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

dim.localko_genotypes <- function(x) dim(x$calls)

as.matrix.localko_genotypes <- function(x, ...) {
  calls <- as.integer(x$calls)
  calls[calls > 2L] <- NA
  matrix(calls, nrow(x), ncol(x), dimnames = list(x$samples, x$variants$id))
}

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
