skip_if_not_installed("survival")
Surv <- survival::Surv
strata <- survival::strata

cohort <- function(n = 300) {
  set.seed(1)
  d <- data.frame(matrix(rnorm(n * 3), n))
  death <- rexp(n, exp(d$X1 / 2) / 10)
  end <- rexp(n, 1 / 30)
  cbind(d, years = ceiling(pmin(death, end)), died = as.integer(death < end))
}
d <- cohort()
clean <- quick(d, c("years", "died"))

test_that("the event is what the call says, and is printed in its terms", {
  expect_event <- function(fit, condition) {
    expect_same_fit(fit, clean)
    expect_identical(fit$warnings, character())
    expect_output(print(fit), sprintf("%d events (%s)", sum(d$died), condition), fixed = TRUE)
    expect_output(print(summary(fit)), condition, fixed = TRUE)
  }
  d <- transform(d, CNSR = 1 - died, status = died + 1, fate = factor(c("alive", "dead"))[died + 1])
  d$cause <- ifelse(d$died == 1, 2, 0:1)
  on <- function(outcome) quick(eval(bquote(.(substitute(outcome)) ~ X1 + X2 + X3)), d)
  expect_event(on(Surv(years, CNSR == 0)), "CNSR == 0")
  expect_event(on(Surv(years, 1 - CNSR)), "1 - CNSR == 1")
  expect_event(on(Surv(event = status, time = years, type = "right")), "status == 2")
  expect_event(on(Surv(years, fate)), "fate == 'dead'")
  expect_event(on(Surv(years, cause == 2)), "cause == 2")
  expect_event(quick(d[c(1:4, 6)], c("years", "CNSR == 0")), "CNSR == 0")
  expect_warning(on(Surv(years, as.integer(CNSR))), "Surv\\(time, CNSR == 0\\)")
  expect_refusal(on(Surv(years, cause)), "Surv\\(time, cause == 2\\).*cause-specific")
  expect_refusal(on(Surv(years, factor(cause))), "cause-specific")
  expect_refusal(on(Surv(years, years + 1, type = "interval2")), "right-censored")
})

test_that("a labelled status is read by its codes, and compared by codes or labels", {
  skip_if_not_installed("haven")
  d$died <- haven::labelled(d$died, c("In hospital" = 0, Home = 1))
  expect_same_fit(quick(Surv(years, died) ~ ., d), clean)
  expect_same_fit(quick(Surv(years, died == "Home") ~ ., d), clean)
  d$died <- haven::labelled(2 - as.vector(unclass(d$died)), c(Dead = 1, Alive = 2))
  expect_refusal(quick(Surv(years, died) ~ ., d), "died == 1")
})

test_that("a factor from read_table() is compared by its stored codes", {
  d$died <- structure(factor(d$died, 1:0, c("Home", "Ward")), codes = c(Home = 4, Ward = 7))
  expect_same_fit(quick(Surv(years, died == 4) ~ ., d), clean)
})

test_that("a ready-made Surv is traced to its columns", {
  made <- cbind(d, outcome = Surv(d$years, d$died))
  fit <- suppressWarnings(quick(outcome ~ ., made))
  expect_same_fit(fit, clean)
  expect_match(toString(fit$warnings), "'years' looks like the outcome's time.*'died' looks")
  other <- list(CNSR = 1 - d$died, cause = d$died * 1:2)
  expect_warning(local_knockoffs(d[1:3], Surv(d$years, other$CNSR)), "CNSR == 0")
  expect_refusal(
    suppressWarnings(local_knockoffs(d[1:3], Surv(d$years, other$cause))), "cause-specific"
  )
  lost <- suppressWarnings(Surv(d$years, other$cause))
  expect_warning(outcome_frame(lost, "y"), "made every 0 missing")
})

test_that("with delayed entry, estimates and errors are those of coxph", {
  d <- transform(cohort(900), site = 1:3, family = rep(1:450, each = 2))
  d$age <- round(50 + 5 * d$X2 + 5 * rnorm(900))
  expect_coxph <- function(formula, tolerance) {
    fit <- quick(formula, d)
    theirs <- survival::coxph(formula, d, robust = TRUE, id = seq_len(900))
    expect_equal(fit$effects$estimate, unname(coef(theirs)), tolerance = 1e-5)
    expect_equal(fit$effects$se, unname(sqrt(diag(vcov(theirs)))), tolerance = tolerance)
    expect_identical(fit$outcome$entry, "age")
  }
  expect_coxph(Surv(age, age + years, died) ~ X1 + X2 + X3, 1e-4)
  expect_coxph(Surv(age, age + years, died) ~ X1 + X2 + X3 + strata(site), 1e-4)
  # Clusters get a small-sample correction that coxph lacks.
  expect_coxph(Surv(age, age + years, died) ~ X1 + X2 + X3 + cluster(family), 0.02)
  expect_warning(fit <- quick(Surv(age, age + years, died) ~ X1 + age, d), "entry time")
  expect_identical(fit$table$feature, "X1")
  expect_refusal(quick(Surv(age, age + years, died) ~ X1 + years, d), "is in the outcome")
})

test_that("entry times reach a statistic, and episodes of one person are refused", {
  seen <- NULL
  spy <- function(X, Xk, y) {
    seen <<- y
    numeric(ncol(X))
  }
  local_knockoffs(Surv(X3, X3 + years, died) ~ X1 + X2, d, statistic = spy, fdr = 0.5)
  expect_equal(seen, Surv(d$X3, d$X3 + d$years, d$died))
  split <- survival::survSplit(Surv(years, died) ~ ., cbind(d, id = 1:300), cut = 5)
  expect_refusal(quick(Surv(tstart, years, died) ~ X1 + cluster(id), split), "one row for each")
})

test_that("Surv(time) has no censoring, and strata() can keep rows with no value", {
  d$site <- c("a", "b", NA)
  fit <- quick(Surv(years) ~ X1 + X2 + strata(site, na.group = TRUE), d)
  theirs <- survival::coxph(Surv(years) ~ X1 + X2 + strata(site, na.group = TRUE), d)
  expect_equal(fit$effects$estimate, unname(coef(theirs)), tolerance = 1e-5)
})
