#' Genotypes from a Table or a Cross
#'
#' Marks data as genotypes, so that [local_knockoffs()] models them along their chromosomes and
#' reports where each discovery lies.
#'
#' In a cross, the count is that of the second founder's allele: 0, 1 or 2 in an intercross, 0 or 1
#' in a backcross, and 0 or 2 in inbred lines. A partly known genotype ("not AA") is missing. On the
#' X chromosome a male counts 0 or 2, so adjust for sex, and for the direction of the cross, where
#' they vary.
#'
#' @param x A cross of two strains from \pkg{qtl}; or a matrix or data frame of 0, 1, 2 and `NA`,
#'   with one named column per variant, whose row names or `id` column are the sample ids.
#' @param variants For a table: a data frame with the `id` and `chromosome` of each variant, and its
#'   `position` in base pairs or `cM` in centimorgans. Without it, the columns are taken as one
#'   chromosome in their order.
#' @return Genotypes, as from [read_genotypes()]. A cross brings its phenotypes.
#' @examplesIf localko_available()
#' calls <- cbind(rs1 = c(a = 0, b = 1, c = 2), rs2 = c(1, NA, 2))
#' as_genotypes(calls, data.frame(id = c("rs1", "rs2"), chromosome = 1, cM = c(0, 4.5)))
#' @export
as_genotypes <- function(x, variants = NULL) {
  if (inherits(x, "cross")) {
    return(cross_genotypes(x))
  }
  if (!is.matrix(x) && !is.data.frame(x)) {
    refuse("x must be a cross from qtl, or a matrix or data frame of 0, 1, 2 and NA.")
  }
  as_read(call_python(
    "as_genotypes",
    table = features_for_python(as_features(x)), samples = rownames(x), variants = variants
  ))
}

# Copies of the B allele for each of qtl's codes. An intercross's 4 and 5 are "not BB" and "not AA".
cross_codes <- list(
  f2 = 0:2, bcsft = 0:2, bc = 0:1, dh = c(0L, 2L), haploid = c(0L, 2L), riself = c(0L, 2L),
  risib = c(0L, 2L)
)

cross_genotypes <- function(cross) {
  type <- intersect(class(cross), names(cross_codes))[1]
  if (is.na(type)) {
    refuse(
      "A cross of the type '", class(cross)[1], "' has more than two founders, so its genotypes ",
      "are no allele counts. Give its SNPs as 0, 1 and 2 to as_genotypes()."
    )
  }
  codes <- do.call(cbind, unname(lapply(cross$geno, `[[`, "data")))
  maps <- lapply(cross$geno, `[[`, "map")
  id <- intersect(c("id", "ID", "Id", "iD"), names(cross$pheno))
  samples <- if (length(id) > 0) cross$pheno[[id[1]]] else seq_len(nrow(codes))
  samples <- if (is.numeric(samples)) sprintf("%.15g", samples) else as.character(samples)
  founders <- c(attr(cross, "alleles"), "A", "B")
  calls <- array(cross_codes[[type]][c(codes)], dim(codes), list(samples, colnames(codes)))
  on_x <- rep(vapply(cross$geno, inherits, NA, "X"), lengths(maps)) & 1 %in% cross_codes[[type]]
  if (any(on_x)) {
    calls[, on_x] <- x_counts(codes[, on_x, drop = FALSE], cross, type)
  }
  genotypes <- as_genotypes(calls, data.frame(
    id = colnames(codes), chromosome = rep(names(maps), lengths(maps)),
    cM = unlist(maps, use.names = FALSE), allele = founders[2], other_allele = founders[1]
  ))
  genotypes$phenotypes <- structure(cross$pheno, row.names = genotypes$samples)
  vague <- sum(is.na(calls) & !is.na(codes))
  genotypes$notes <- c(
    genotypes$notes,
    if (vague > 0) sprintf("Read %d partly known genotypes as missing.", vague),
    if (any(on_x)) {
      "On the X chromosome, males count 0 or 2. If sex or pgm varies, name it in covariates."
    }
  )
  genotypes
}

# qtl codes the X chromosome as 1 and 2. They are AY and BY in a male, and AA and AB in a female,
# but BB and AB in an intercross female whose paternal grandmother was of the strain B.
x_counts <- function(codes, cross, type) {
  if (!requireNamespace("qtl", quietly = TRUE)) {
    refuse("The X chromosome of a cross needs the package qtl. Run install.packages(\"qtl\").")
  }
  known <- qtl::getsex(cross)
  is_one <- function(flag) if (is.null(flag)) logical(nrow(codes)) else flag == 1
  male <- is_one(known$sex)
  reversed <- !male & type != "bc" & is_one(known$pgm)
  ifelse(codes == 1, 2 * reversed, ifelse(codes == 2, 1 + male, NA))
}
