set.seed(1)
d <- data.frame(matrix(rnorm(300 * 4), 300))
d$twin <- d$X1 + rnorm(300, sd = 0.001)
d$y <- d$X1 - d$X2 + rnorm(300)
fit <- run(d, "y")

test_that("sets and signals arrive with list columns, also when there are none", {
  expect_identical(fit$sets$members, list(c("X1", "twin")))
  further <- fit$signals[!fit$signals$confirmed, ]
  expect_setequal(further$likely[[1]], c("X1", "twin"))
  expect_equal(sum(further$probabilities[[1]]), 1, tolerance = 1e-4)
  expect_identical(fit$signals$lead[fit$signals$confirmed][1], "X2")
  none <- at(run(d, "y", sets = FALSE, drop = "twin"), 0.001)
  expect_identical(list(none$sets$members, none$signals$likely), list(list(), list()))
  expect_output(print(summary(none)), "No discoveries")
})

test_that("print and summary lead with the signals", {
  expect_output(print(fit), "X1 or twin matters")
  expect_output(print(summary(fit)), "X1 or twin matters.*Effects.*member of a set")
})

test_that("tidy() gives a lead's effect without its stand-ins", {
  skip_if_not_installed("generics")
  tidied <- generics::tidy(fit, component = "signals")
  expect_identical(tidied$likely, fit$signals$likely)
  expect_equal(tidied$estimate[!tidied$confirmed], 1, tolerance = 0.2)
})
