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

# For tests of what the arguments mean, where the answer itself does not matter.
small_study <- function(n = 120) {
  set.seed(1)
  d <- data.frame(matrix(rnorm(n * 4), n))
  d$y <- d$X1 + d$X2 + rnorm(n)
  d
}

quick <- function(...) run(..., knockoffs = "gaussian")

expect_same_fit <- function(fit, clean) {
  testthat::expect_identical(fit[c("table", "effects")], clean[c("table", "effects")])
}

# A column as Python receives it.
as_sent <- function(x) decode(encode_vector(x, "Column 'x'"))
