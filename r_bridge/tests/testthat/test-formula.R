d <- study()

test_that("a formula gives the same result as its columns", {
  expected <- run(d, "bp", regions = "sex")$table
  d$id <- seq_len(nrow(d))
  expect_identical(run(bp ~ . - id, data = d, regions = "sex")$table, expected)
  expect_identical(run(bp ~ . - id - 1, d, regions = "sex")$table, expected)
})

test_that("terms are listed, transformed and removed", {
  names(d)[4] <- "a b"
  fit <- run(I(2 * bp) ~ X1 + I(-X2) + (X3 + `a b` + X5) - X3, data = d)
  expect_identical(fit$table$feature, c("X1", "I(-X2)", "a b", "X5"))
  expect_identical(fit$outcome$name, "I(2 * bp)")
})

test_that("a sum of thousands of names is no trouble", {
  names <- paste0("v", 1:3000)
  expect_named(list_terms(reformulate(names)[[2]], names, names), names)
})

test_that("columns that only an option names are adjusted for", {
  fit <- run(bp ~ X1 + X2, data = d, regions = c("sex == 'F' & X9 > 0"), covariates = "X3")
  expect_setequal(fit$settings$covariates, c("sex", "X9", "X3"))
  expect_identical(fit$table$feature, c("X1", "X2"))
})

test_that("the outcome can decide no region and explain nothing", {
  expect_refusal(run(exp(bp) ~ ., data = d, regions = "bp > 0"), "cannot depend on the outcome")
  expect_refusal(run(bp ~ X1 + abs(bp), data = d), "is in the outcome")
  expect_refusal(run(exp(bp) ~ X1, data = d, covariates = "bp"), "is in the outcome")
})

test_that("what a formula cannot mean is refused", {
  expect_refusal(run(bp ~ . - idd, data = d), "removes 'idd'")
  expect_refusal(run(bp ~ X1 * sex, data = d), "Use regions")
  expect_refusal(run(bp ~ X1 + X99, data = d), "X99")
  expect_refusal(run(bp ~ X1 + poly(X2, 2), data = d), "more than one value a row")
  expect_refusal(run(~X1, data = d), "no outcome")
  expect_refusal(run(bp ~ X1), "data must be")
})

test_that("a Surv outcome reaches a statistic as it was", {
  skip_if_not_installed("survival")
  d <- cbind(d[1:16], days = exp(d$bp), status = rep(c(2, 2, 2, 1), 100))
  seen <- NULL
  spy <- function(X, Xk, y) {
    seen <<- y
    numeric(ncol(X))
  }
  fit <- run(survival::Surv(days, status) ~ ., data = d, statistic = spy)
  expect_identical(fit$outcome$family, "cox")
  expect_identical(fit$table$feature, paste0("X", 1:16))
  expect_equal(seen, survival::Surv(d$days, d$status))
  expect_refusal(run(d[1:16], survival::Surv(d$days, d$status, type = "left")), "right-censored")
})
