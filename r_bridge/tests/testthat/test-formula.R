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

test_that("the estimates of lm and glm come from their formulas", {
  d <- transform(small_study(), k = rpois(120, 2), grade = factor(c("c", "a", "b")))
  expect_glm <- function(formula, data = NULL, family = gaussian) {
    fit <- quick(formula, data = data, family = family)
    theirs <- if (is.null(data)) glm(formula, family) else glm(formula, family, data)
    expect_equal(fit$effects$estimate, unname(coef(theirs)[-1]), tolerance = 1e-5)
  }
  post <- d$y
  pre <- d$X1
  expect_glm(I(y - X1) ~ X1 + X2, d)
  expect_glm(I(post - X1) ~ X1 + X2, d)
  expect_glm(post ~ pre)
  expect_glm(d$y ~ d$X1 + log(d[["k"]] + 1))
  expect_glm(y ~ I(X1^power), list(y = post, X1 = pre, power = 3))
  expect_glm(y ~ X1, list2env(d))
  expect_glm(I(k / 2) ~ X1 + X2, d, quasipoisson)
  expect_glm(grade ~ X1, d, binomial)
  expect_glm(grade == "b" ~ X1, d, binomial)
  two <- quick(grade ~ X1, d, family = binomial, subset = grade != "a")
  expect_identical(two$outcome$positive_class, "c")
  expect_refusal(quick(I(y - X1) ~ X1 + y, d), "is in the outcome")
  expect_refusal(quick(d$y ~ d$X1 + abs(d$y)), "is in the outcome")
  expect_refusal(quick(post ~ .), "data must be")
  expect_refusal(quick(y ~ 1, d), "no feature")
  skip_if_not_installed("haven")
  d$k <- haven::labelled(pmin(d$k, 2) * 3, c(none = 0, three = 3, six = 6))
  expect_glm(k ~ X1, d, poisson)
})

test_that("a condition on the left states the positive class", {
  d$status <- replace(ifelse(d$bp > 0, "ill", "well"), 1, NA)
  fit <- suppressWarnings(run(status == "ill" ~ X1 + X2, d))
  expect_identical(fit$outcome$positive_class, "ill")
  expect_true(all(fit$effects$estimate > 0))
  expect_same_fit(suppressWarnings(run(status %in% "ill" ~ X1 + X2, d)), fit)
  expect_same_fit(suppressWarnings(run(d[c("X1", "X2", "status")], "status == 'ill'")), fit)
})
