# R's estimates and plain sandwich errors for benchmarks/effects.py, as CSV on standard output.
# Arguments: a CSV file whose outcome is `y` (and `event`), and the family.
arguments <- commandArgs(trailingOnly = TRUE)
data <- read.csv(arguments[1])
if (arguments[2] == "cox") {
  fit <- survival::coxph(survival::Surv(y, event) ~ ., data, robust = TRUE)
  covariance <- vcov(fit)
} else {
  fit <- if (arguments[2] == "gaussian") lm(y ~ ., data) else glm(y ~ ., arguments[2], data)
  bread <- summary(fit)$cov.unscaled
  covariance <- bread %*% crossprod(model.matrix(fit) * (data$y - fitted(fit))) %*% bread
}
write.csv(data.frame(estimate = coef(fit), se = sqrt(diag(covariance))))
