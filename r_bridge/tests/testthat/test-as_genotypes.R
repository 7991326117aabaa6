test_that("a table becomes genotypes, in the order of its map", {
  calls <- cbind(rs1 = c(a = 0L, b = 1L, c = 2L), rs2 = c(1L, NA, 2L))
  genotypes <- as_genotypes(calls, data.frame(id = c("rs1", "rs2"), chromosome = 1, cM = c(9, 2)))
  expect_identical(as.matrix(genotypes), calls[, 2:1])
})

test_that("a cross gives allele counts, its map and its phenotypes", {
  skip_if_not_installed("qtl")
  set.seed(1)
  map <- qtl::sim.map(c(90, 90, 40), 4, include.x = TRUE, eq.spacing = TRUE)
  cross <- qtl::sim.cross(map, rbind(c(2, 30, 1.5, 0)), 200, type = "f2")
  fit <- quick(cross, "phenotype", subset = -1)
  expect_identical(fit$table$feature[which.max(fit$table$W)], "D2M2")
  expect_identical(fit$table$sign[which.max(fit$table$W)], 1L)
  expect_equal(coef(fit)[["D2M2"]], 1.5, tolerance = 0.2)
  expect_match(fit$notes, "X chromosome", all = FALSE)

  cross$geno[[1]]$data[1:2, 1] <- 4:5
  genotypes <- as_genotypes(cross)
  codes <- qtl::pull.geno(cross, 1:2)
  expect_equal(as.matrix(genotypes)[, 1:8], replace(codes - 1, 1:2, NA), ignore_attr = TRUE)
  expect_match(genotypes$notes, "2 partly known", all = FALSE)

  cross$pheno$sex <- rep(c("female", "male"), each = 2, length.out = 200)
  cross$pheno$pgm <- rep(0:1, each = 4, length.out = 200)
  cross$geno$X$data[1:8, 1] <- 1:2
  expect_equal(unname(as.matrix(as_genotypes(cross))[1:8, "DXM1"]), c(0, 1, 0, 2, 2, 1, 0, 2))
  expect_setequal(as.matrix(as_genotypes(qtl::sim.cross(map, NULL, 30, type = "bc"))), 0:1)
  class(cross)[1] <- "4way"
  expect_refusal(as_genotypes(cross), "more than two founders")
})

test_that("principal components and families join the phenotypes", {
  set.seed(1)
  people <- matrix(rbinom(5 * 1000, 2, 0.3), 5)
  genotypes <- with_principal_components(as_genotypes(people[c(1:5, 2), ]), 2)
  genotypes$phenotypes$weeks <- as.difftime(1:6, units = "weeks")
  found <- with_families(genotypes, "kin")$phenotypes
  expect_named(found, c("PC1", "PC2", "weeks", "kin"))
  expect_identical(found$weeks, genotypes$phenotypes$weeks)
  expect_identical(found$kin, c(1:5, 2L))
  expect_refusal(with_families(people), "must come from")
})

test_that("a cross is the same from each of its files, with its founders' letters", {
  skip_if_not_installed("qtl")
  data("listeria", package = "qtl", envir = environment())
  cross <- structure(subset(listeria, chr = c(1, "X")), alleles = c("B", "D"))
  expected <- as_genotypes(cross)
  expect_setequal(expected$variants$allele, "D")
  stem <- tempfile()
  ages <- data.frame(age = 120:1, row.names = as.character(120:1))
  for (format in c("csvs", "csvsr")) {
    qtl::write.cross(cross, format, stem)
    read <- read_genotypes(paste0(stem, "_gen.csv"), pheno = list(paste0(stem, "_phe.csv"), ages))
    expect_identical(as.matrix(read), as.matrix(expected))
    expect_identical(read$variants$allele, expected$variants$allele)
    expect_equal(read$phenotypes$T264, cross$pheno$T264)
    expect_equal(read$phenotypes$age, 1:120)
  }
})
