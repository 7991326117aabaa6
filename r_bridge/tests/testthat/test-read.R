test_that("a table keeps its names, types and gaps", {
  path <- tempfile(fileext = ".csv")
  writeLines(c("dose (mg);arm;n", "1,5;a;1", ";;2"), path)
  expected <- list2DF(list("dose (mg)" = c(1.5, NA), arm = c("a", NA), n = 1:2))
  expect_equal(suppressMessages(read_table(path)), expected)
})

test_that("a file's codes, dates and durations reach R, and its codes come back", {
  skip_if_not_installed("haven")
  d <- small_study()
  d$out <- haven::labelled(rep(c(0, 1, 1), 40), c("In hospital" = 0, "Discharged alive" = 1))
  d$seen <- as.Date("2024-01-31") + 0:119
  d$stay <- structure(3600 * 1:120, format.spss = "DTIME11")
  haven::write_sav(d, path <- tempfile(fileext = ".sav"))
  table <- suppressMessages(read_table(path))
  expect_identical(attr(table$out, "codes"), c("In hospital" = 0, "Discharged alive" = 1))
  expect_equal(table$seen, d$seen)
  expect_equal(table$stay, 1:120 / 24)
  fit <- quick(table[1:90, ], c("stay", "out"), drop = "seen")
  expect_equal(fit$outcome$events, 60)
})

test_that("genotypes are joined by id, and can be analysed", {
  set.seed(1)
  calls <- matrix(rbinom(200 * 12, 2, 0.3), 200)
  ids <- paste0("s", 1:200)
  dimnames(calls) <- list(ids, paste0("rs", 1:12))
  stem <- tempfile()
  write_plink <- function(calls) {
    codes <- replace(c(3, 2, 0)[calls + 1], is.na(calls), 1)
    bytes <- c(0x6c, 0x1b, 0x01, colSums(matrix(codes, 4) * 4^(0:3)))
    writeBin(as.raw(bytes), paste0(stem, ".bed"))
  }
  writeLines(paste("f", ids, 0, 0, 0, -9), paste0(stem, ".fam"))
  writeLines(paste(1, colnames(calls), 0, 1:12, "A", "G"), paste0(stem, ".bim"))
  write_plink(replace(calls, 7, NA))
  expect_identical(as.matrix(read_genotypes(stem)), replace(calls, 7, NA))

  write_plink(calls)
  y <- rowSums(calls[, 1:6]) + rnorm(200)
  genotypes <- read_genotypes(stem, pheno = data.frame(y = rev(y), row.names = rev(ids)))
  expect_identical(genotypes$phenotypes$y, unname(y))
  fit <- run(genotypes, "y", knockoffs = "gaussian")
  expect_true(all(paste0("rs", 1:6) %in% fit$selected$all))
  expect_equal(fit$table$position, 1:12)
  expect_identical(run(genotypes, rev(y), knockoffs = "gaussian")$table, fit$table)
  expect_identical(run(genotypes, unname(y), knockoffs = "gaussian")$table, fit$table)

  genotypes$phenotypes <- genotypes$phenotypes[200:1, , drop = FALSE]
  expect_refusal(run(genotypes, "y"), "no longer the sample ids")
})
