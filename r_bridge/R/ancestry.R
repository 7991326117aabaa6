#' Ancestry and Families from Genotypes
#'
#' Population structure and close relatives both break the control of the FDR unless the analysis
#' allows for them. These functions find them in the genotypes, and add them to the phenotypes.
#'
#' `with_principal_components()` adds the columns `PC1`, `PC2` and so on. Name them in `covariates`.
#'
#' `with_families()` numbers the groups of samples whose mean kinship is that of half-siblings or
#' closer. Name that column in `clusters`. Its time grows with the square of the number of samples.
#'
#' @param genotypes A value of [read_genotypes()] or [as_genotypes()], or a cross from \pkg{qtl}.
#' @param k The number of principal components.
#' @param name The name of the new column.
#' @return The genotypes, with more columns in `phenotypes`.
#' @examplesIf localko_available()
#' set.seed(1)
#' people <- matrix(rbinom(5 * 1000, 2, 0.3), 5)
#' with_twins <- as_genotypes(people[c(1:5, 2), ])
#' with_families(with_principal_components(with_twins, 2))$phenotypes
#' @export
with_principal_components <- function(genotypes, k = 10) {
  add_phenotypes("with_principal_components", genotypes, k = setting(k))
}

#' @rdname with_principal_components
#' @export
with_families <- function(genotypes, name = "family") {
  add_phenotypes("with_families", genotypes, name = setting(name))
}

add_phenotypes <- function(operation, genotypes, ...) {
  if (!inherits(genotypes, c("localko_genotypes", "cross"))) {
    refuse("genotypes must come from read_genotypes() or as_genotypes(), or be a cross.")
  }
  genotypes <- as_features(genotypes)
  found <- call_python(operation, of = genotypes_for_python(genotypes), ...)
  # The columns that were there keep their R classes.
  found$phenotypes[names(genotypes$phenotypes)] <- genotypes$phenotypes
  genotypes[names(found)] <- found
  genotypes
}
