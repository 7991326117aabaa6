\name{read_genotypes}
\alias{read_genotypes}
\alias{as.matrix.localko_genotypes}
\alias{dim.localko_genotypes}
\alias{print.localko_genotypes}
\title{Read PLINK or VCF Genotypes}
\description{Reads genotypes, joins phenotypes on sample id, and filters the variants.}
\usage{
read_genotypes(path, pheno = NULL, id_column = NULL, maf = 0, max_missing = 1,
               prune = NULL, keep = character(), keep_allele_order = FALSE,
               outcome = NULL, plink_codes = TRUE, ...)
}
\arguments{
\item{path}{A PLINK 1 \file{.bed} file or a VCF, or several, such as one per chromosome.}
\item{pheno}{A data frame or a file of phenotypes.}
\item{id_column}{The column of \code{pheno} with the sample ids, or \code{"index"} for its row
names. Found if not given.}
\item{maf}{Leave out variants with a lower minor allele frequency.}
\item{max_missing}{Leave out variants with a larger share of missing calls.}
\item{prune}{Leave out variants whose absolute correlation with a nearby kept one is above this.}
\item{keep}{Variants that no filter may leave out.}
\item{keep_allele_order}{Count A1 of a \file{.bed} file, and not the minor allele.}
\item{outcome}{A phenotype that is a case status if it has PLINK's coding.}
\item{plink_codes}{\code{FALSE} reads -9, 0, 1 and 2 in the phenotypes as plain numbers.}
\item{\dots}{Passed to \code{\link{read_table}} for \code{pheno}.}
}
\value{
A list that \code{\link{local_knockoffs}} takes as \code{X}, with \code{samples}, \code{variants},
\code{phenotypes}, \code{notes}, and \code{calls} at one byte each. \code{as.matrix} gives the
allele counts as integers. Columns may be added to \code{phenotypes}.
}
\examples{
\dontshow{if (localko_available()) withAutoprint(\{}
stem <- tempfile()
writeLines(paste("family", c("a", "b", "c", "d"), 0, 0, 0, -9), paste0(stem, ".fam"))
writeLines(paste(1, c("rs1", "rs2"), 0, c(100, 200), "A", "G"), paste0(stem, ".bim"))
writeBin(as.raw(c(0x6c, 0x1b, 0x01, 0xf8, 0xbe)), paste0(stem, ".bed"))

genotypes <- read_genotypes(stem, pheno = data.frame(id = c("d", "c", "b", "a"), bmi = 21:24))
genotypes
as.matrix(genotypes)
\dontshow{\})}
}
