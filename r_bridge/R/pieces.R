# The steps of the filter on their own, in the shapes that knockoff::knockoff.filter takes.

create_localko <- function(X, knockoffs = "auto", seed = NULL) {
  Xk <- call_python(
    "create",
    X = as_features(X), knockoffs = setting(knockoffs), seed = setting(seed_from_r(seed))
  )
  if (inherits(X, "localko_genotypes")) {
    return(structure(Xk, dimnames = list(X$samples, X$variants$id)))
  }
  if (is.data.frame(X)) {
    X[] <- as.data.frame(Xk)
    return(X)
  }
  structure(as.matrix(Xk), dimnames = dimnames(X))
}

stat_localko <- function(X, X_k, y, statistic = "lasso", family = "auto", groups = NULL,
                         covariates = NULL, seed = NULL) {
  if (!is.character(statistic)) {
    refuse("statistic must be the name of one of localko's, such as \"lasso_path\".")
  }
  options <- list(
    family = setting(family), groups = if (!is.null(groups)) as.integer(factor(groups)),
    covariates = if (length(covariates) > 0) numbers(covariates),
    seed = setting(seed_from_r(seed))
  )
  call_python(
    "compute",
    statistic = setting(statistic), X = numbers(X), Xk = numbers(X_k),
    y = outcome_frame(y, "y"), options = options
  )
}

threshold <- function(W, fdr = 0.1, offset = 1) {
  call_python("threshold", W = drop(W), fdr = setting(fdr), offset = setting(offset))
}

solve_s <- function(Sigma, method = "maxent") {
  s <- call_python("solve_s", Sigma = numbers(Sigma), method = setting(method))
  stats::setNames(s, colnames(Sigma))
}
