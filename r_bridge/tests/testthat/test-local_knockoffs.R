d <- study()

test_that("each region finds its own features, and regions follow the order of the levels", {
  fit <- run(d, "bp", regions = "sex")
  expect_named(fit$selected, c("sex == 'M'", "sex == 'F'"))
  expect_true(all(paste0("X", 7:12) %in% fit$selected[[1]]))
  expect_true(all(paste0("X", 1:6) %in% fit$selected[[2]]))
  expect_identical(fit$rows[["sex == 'F'"]], d$sex == "F")
  expect_identical(fit$regions$not_tested, list("sex", "sex"))
})

test_that("set.seed() repeats a run, and the seed that it drew repeats it too", {
  draw <- function(seed) {
    set.seed(seed)
    run(d, "bp", regions = "sex", seed = NULL)
  }
  first <- draw(5)
  expect_identical(draw(5)$table, first$table)
  expect_false(identical(draw(6)$table$W, first$table$W))
  expect_identical(run(d, "bp", regions = "sex", seed = first$seed)$table, first$table)
})

test_that("a given seed leaves R's random stream alone", {
  set.seed(3)
  before <- .Random.seed
  run(d[1:16], d$bp, knockoffs = function(X) X * 0 + rnorm(length(X)), statistic = covariance_gap)
  expect_identical(.Random.seed, before)
})

test_that("a matrix, a data frame and a sparse matrix give one result", {
  X <- as.matrix(d[1:16])
  expected <- run(d[1:16], d$bp)$table
  expect_identical(run(unname(X), matrix(d$bp))$table, expected)
  skip_if_not_installed("Matrix")
  expect_identical(run(Matrix::Matrix(X, sparse = TRUE), d$bp)$table, expected)
})

test_that("positions count from 1", {
  fit <- run(unname(as.matrix(d[1:16])), d$bp, covariates = 1, drop = c(2, 16))
  expect_identical(fit$table$feature, paste0("X", 3:15))
  expect_identical(fit$settings$covariates, "X1")
  expect_refusal(run(d, "bp", drop = 0), "positions from 1 to 18")
  d$X3[1] <- Inf
  expect_refusal(run(d, "bp"), "first at row 1\\)")
})

test_that("whole doubles serve as counts, and others do not", {
  fit <- local_knockoffs(d, "bp", regions = "sex", draws = 2, seed = 2^40, n_jobs = 2)
  expect_identical(dim(fit$W[[1]]), c(2L, 16L))
  expect_identical(fit$seed, 2^40)
  expect_refusal(run(d, "bp", draws = 2.5), "whole number")
})

test_that("NA of every type is missing", {
  d$count <- rep(0:4, 80)
  d$flag <- rep(c(TRUE, FALSE, FALSE, TRUE), 100)
  d$site <- sample(c("NA", "b"), 400, TRUE)
  d$X1[1] <- NA
  d$X2[2] <- NaN
  d$count[3] <- NA
  d$flag[4] <- NA
  d$site[5] <- NA
  d$sex[6] <- NA
  expect_refusal(run(d, "bp"), "Missing values")
  expect_identical(which(!run(d, "bp", missing = "drop")$rows$all), 1:6)
})

test_that("ordered factors, logicals and odd names work in rules", {
  stages <- c("low", "mid", "high")
  d[["\u00e2ge (ans)"]] <- ordered(rep(stages, length.out = 400), stages)
  d$smoker <- d$X16 > 0
  names(d)[1] <- "\u8840\u5727 1"
  regions <- c(late = "`\u00e2ge (ans)` >= 'mid'", "fum\u00e9" = "smoker == TRUE")
  fit <- run(d, "bp", regions = regions, knockoffs = "gaussian", covariates = c(17, 19, 20))
  expect_identical(unname(fit$rows), list(d[[19]] >= "mid", d$smoker))
  expect_named(fit$selected, names(regions))
  expect_identical(fit$table$feature[1], "\u8840\u5727 1")
})

test_that("one column, and one region, are not taken for scalars", {
  fit <- run(as.matrix(d[1]), d$bp, regions = list("X1 > -9"), membership = "paired")
  expect_identical(fit$table$feature, "X1")
  expect_identical(fit$selected[[1]], "X1")
  expect_identical(at(fit, 0.001)$selected[[1]], character())
  d$X1 <- scale(d$X1)
  expect_identical(run(d, "bp", regions = "sex")$table$feature[1], "X1")
})

test_that("by(), ball() and learn() make regions", {
  d$old <- d$X16 > 0
  expect_length(run(d, "bp", regions = by("sex", "old"))$selected, 4)
  inside <- run(d[1:16], d$bp, regions = ball(c(X2 = 0.5), 1.5))$rows[[1]]
  expect_true(any(inside) && all(abs(d$X2[inside] - 0.5) <= 1.5))
  learner <- learn(depth = 1, candidates = "sex")
  learned <- run(bp ~ . - sex - old, d, regions = learner)
  expect_match(learned$tree$rules, "^sex ")
  expect_match(learn_regions(bp ~ . - sex - old, d, learner, seed = 1)$rules, "^sex ")
})

test_that("each feature can have subgroups of its own", {
  learner <- learn(candidates = "sex", per_feature = TRUE)
  d$y <- 2 * d$X1 * (d$sex == "F") + d$X2 + rnorm(400)
  fit <- run(y ~ X1 + X2 + X3, d, regions = learner)
  expect_identical(fit$settings$control, "pooled")
  women <- which(vapply(fit$rows, identical, NA, d$sex == "F"))
  expect_identical(fit$selected[[women]], "X1")
  expect_true("X2" %in% fit$selected$all)
  expect_output(print(summary(fit)), "X1")
})

test_that("copies let one effect be found, which the classical filter cannot", {
  expect_identical(run(bp ~ X1 + X13, d[d$sex == "F", ], borrow = FALSE)$selected$all[1], "X1")
  expect_warning(classical <- run(bp ~ X1 + X13, d, copies = 1), "No discovery is possible")
  expect_length(classical$selected$all, 0)
})

test_that("base::by still works", {
  expect_equal(c(by(d$bp, d$sex, mean)), c(tapply(d$bp, d$sex, mean)))
  expect_equal(c(by(c("a", "b", "c"), c("x", "x", "y"), length)), c(x = 2, y = 1))
})

test_that("a known model makes the guarantee exact", {
  fit <- run(d[1:16], d$bp, knockoffs = gaussian_sampler(0, diag(16)))
  expect_identical(fit$guarantee, "exact")
  expect_refusal(hmm_sampler(r = 1), "all of r, alpha, theta")
})

test_that("groups are given by position or by name", {
  fit <- run(d[1:16], d$bp, groups = rep(1:8, each = 2))
  expect_identical(fit$table$members[[2]], c("X3", "X4"))
  fit <- run(d[1:16], d$bp, groups = c(X1 = "pair", X5 = "pair"))
  expect_identical(fit$table$members[1:2], list(c("X1", "X5"), "X2"))
})

test_that("a factor outcome keeps its order of levels", {
  high <- factor(d$bp > 0, c(TRUE, FALSE), c("high", "a low"))
  expect_identical(run(d[1:16], high, statistic = covariance_gap)$outcome$positive_class, "a low")
})

test_that("errors and warnings are R conditions", {
  expect_refusal(run(d, "pb"), "Unknown outcome column")
  expect_refusal(run(d, "bp", region = "sex"), "Did you mean 'regions'")
  expect_refusal(run(d, "bp", "sex"), "must be named")
  expect_refusal(run(d), "y is missing")
  expect_refusal(run(d$X1, d$bp), "drop = FALSE")
  expect_refusal(run(d[1:16], d$bp[-1]), "399")
  expect_refusal(run(d, "bp", regions = c(a = "X1 > 0", a = "X1 < 0")), "name of its own")
  d$flat <- 1
  expect_warning(run(d, "bp", regions = "sex"), "flat", class = "localko_warning")
})

test_that("calibrate() passes on options and functions", {
  found <- calibrate(
    d, drop = 18, regions = "sex", statistic = covariance_gap, fdr = 0.3, runs = 2, seed = 1
  )
  expect_identical(rownames(found$table), c("sex == 'M'", "sex == 'F'"))
  expect_identical(found$settings$statistic, "custom(covariance_gap)")
  expect_output(print(found), "target of 0.3")
  expect_refusal(calibrate(d, rns = 2), "Did you mean 'runs'")
})
