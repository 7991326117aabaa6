# X1 to X6 act in women and X7 to X12 in men.
study <- function(n = 400) {
  set.seed(1)
  d <- data.frame(matrix(rnorm(n * 16), n), sex = factor(rep(c("F", "M"), n / 2), c("M", "F")))
  d$bp <- ifelse(d$sex == "F", rowSums(d[1:6]), rowSums(d[7:12])) + rnorm(n)
  d
}

run <- function(..., seed = 1) local_knockoffs(..., fdr = 0.2, seed = seed, n_jobs = 1)

covariance_gap <- function(X, Xk, y) abs(cov(X, y)) - abs(cov(Xk, y))

expect_refusal <- function(code, pattern) {
  error <- testthat::expect_error(code, pattern, class = "localko_error")
  testthat::expect_false(inherits(error, "localko_python_error"))
}
