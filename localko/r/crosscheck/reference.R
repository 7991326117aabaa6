# The questions that the cross-check puts to R's knockoff package. See reference.py.

versions <- function() {
  packages <- c("knockoff", "glmnet", "Rdsdp")
  numbers <- vapply(packages, function(name) utils::packageDescription(name)$Version, "")
  as.list(c(R = as.character(getRversion()), numbers))
}

# One threshold for each column of W.
thresholds <- function(W, fdr, offset) {
  apply(W, 2, knockoff::knockoff.threshold, fdr = fdr, offset = offset)
}

solve_s <- function(Sigma, method) {
  solver <- switch(method, equi = knockoff::create.solve_equi, sdp = knockoff::create.solve_sdp)
  solver(Sigma)
}

# The mean of the knockoffs in the first row, then their covariance with cbind(X, Xk).
moments <- function(X, mean, Sigma, method) {
  Xk <- knockoff::create.gaussian(X, mean, Sigma, method = method)
  rbind(colMeans(Xk), stats::cov(cbind(X, Xk), Xk))
}

statistic <- function(X, Xk, y, name, family) {
  switch(name,
    lasso_path = knockoff::stat.glmnet_lambdasmax(X, Xk, y, family = family),
    lasso = knockoff::stat.glmnet_coefdiff(X, Xk, y, family = family, cores = 1)
  )
}

# 1 for each feature that knockoff.filter selects. Without Sigma, it estimates the model.
selection <- function(X, y, fdr, Sigma) {
  knockoffs <- knockoff::create.second_order
  if (!is.null(Sigma)) {
    knockoffs <- function(X) knockoff::create.gaussian(X, numeric(ncol(X)), Sigma, method = "sdp")
  }
  statistic <- function(X, Xk, y) knockoff::stat.glmnet_coefdiff(X, Xk, y, cores = 1)
  fit <- knockoff::knockoff.filter(X, y, knockoffs = knockoffs, statistic = statistic, fdr = fdr)
  as.integer(seq_len(ncol(X)) %in% fit$selected)
}
