set.seed(1)
d <- data.frame(dose = rnorm(1500), age = rnorm(1500, 60, 10), sex = c("F", "M"))
d$site <- factor(sample(c("c", "a", "b"), 1500, TRUE, c(0.2, 0.5, 0.3)), c("c", "a", "b"))
eta <- 0.5 * d$dose * (d$sex == "F") + 0.03 * (d$age - 60) + 0.4 * (d$site == "b")
d$y <- eta + rnorm(1500, sd = 0.5 + abs(d$dose)) # Classical standard errors would be wrong.
fit <- run(y ~ dose + age + site, d, regions = "sex")

standard_errors <- function(fit) stats::setNames(fit$effects$se, names(coef(fit)))

# The bounds are on the gap between estimates, in standard errors, and on the ratio of those errors.
expect_like_model <- function(fit, model, covariance, wider = 0.04) {
  terms <- names(coef(fit))
  se <- sqrt(diag(covariance))[terms]
  testthat::expect_lt(max(abs(coef(fit) - coef(model)[terms]) / se), 0.1)
  testthat::expect_gt(min(standard_errors(fit) / se), 0.96)
  testthat::expect_lt(max(standard_errors(fit) / se), 1 + wider)
}

test_that("effects agree with lm() and glm(), with robust errors", {
  skip_if_not_installed("sandwich")
  d$id <- rep(1:300, each = 5)
  d$cured <- rbinom(1500, 1, plogis(eta))
  d$years <- runif(1500, 1, 5)
  d$falls <- rnbinom(1500, mu = d$years * exp(eta), size = 2)
  linear <- lm(y ~ dose + age + site, d)
  ours <- run(y ~ dose + age + site, d)
  expect_like_model(ours, linear, sandwich::vcovHC(linear))
  expect_gt(standard_errors(ours)[["dose"]] / sqrt(vcov(linear)["dose", "dose"]), 1.3)
  ours <- run(y ~ dose + age + site + cluster(id), d)
  expect_like_model(ours, linear, sandwich::vcovCL(linear, d$id))
  for (model in list(
    glm(cured ~ dose + age + site, binomial, d),
    glm(falls ~ dose + age + site + offset(log(years)), poisson, d)
  )) {
    ours <- run(formula(model), d, family = family(model))
    # The errors of overdispersed counts are at least those of a fitted variance function.
    wider <- if (family(model)$family == "poisson") 0.1 else 0.04
    expect_like_model(ours, model, sandwich::vcovHC(model), wider)
  }
})

test_that("effects on the colon trial agree with coxph()", {
  skip_if_not_installed("survival")
  deaths <- survival::colon[survival::colon$etype == 2, ]
  Surv <- survival::Surv
  strata <- survival::strata
  adjusted <- Surv(time, status) ~ rx + sex + age + obstruct + perfor + adhere + nodes + surg
  ours <- run(adjusted, deaths, na.action = na.omit)
  ratio <- exp(c(coef(ours)[["rxLev+5FU"]], confint(ours, "rxLev+5FU")))
  expect_lt(max(abs(ratio - c(0.70, 0.55, 0.88))), 0.04)
  model <- survival::coxph(adjusted, deaths, robust = TRUE)
  expect_like_model(ours, model, vcov(model))
  stratified <- Surv(time, status) ~ rx + age + sex + strata(node4)
  model <- survival::coxph(stratified, deaths, robust = TRUE)
  expect_like_model(run(stratified, deaths), model, vcov(model))
})

test_that("coef() and confint() line up, in all regions or in one", {
  expect_identical(names(coef(fit)), rownames(confint(fit)))
  expect_named(coef(fit, "sex == 'F'"), c("dose", "age", "sitea", "siteb"))
  expect_identical(coef(fit, 2)[["dose"]], coef(fit)[["sex == 'M': dose"]])
  expect_equal(unname(confint(fit)), cbind(fit$effects$low, fit$effects$high))
  narrow <- confint(fit, "site", level = 0.5, region = 1)
  expect_identical(dimnames(narrow), list(c("sitea", "siteb"), c("25 %", "75 %")))
  expect_equal(unname(narrow[, 2] - narrow[, 1]), 1.349 * fit$effects$se[3:4], tolerance = 0.01)
  expect_refusal(confint(fit, "weight"), "no coefficient 'weight'")
  expect_refusal(coef(fit, "women"), "no such region")
  expect_refusal(coef(run(y ~ dose + age, d, effects = FALSE)), "effects = FALSE")
})

test_that("tidy() has broom's columns, and the filter's verdict", {
  skip_if_not_installed("generics")
  tidied <- generics::tidy(fit)
  expect_identical(tidied$std.error, fit$effects$se)
  expect_equal(tidied$conf.high, fit$effects$high)
  chosen <- tidied[tidied$selected, ]
  expect_identical(lapply(split(chosen$feature, chosen$region), unique), fit$selected)
  expect_refusal(generics::tidy(fit, exponentiate = TRUE), "not logarithms")
  binary <- run(I(y > 0) ~ dose + age, d)
  expect_equal(generics::tidy(binary, exponentiate = TRUE)$estimate, unname(exp(coef(binary))))
})

test_that("the summary leads with the effects and their differences", {
  expect_identical(fit$differences$feature[fit$differences$differs], "dose")
  expect_identical(summary(fit)$effects$term[1:2], c("dose", "dose"))
  expect_output(print(summary(fit)), "difference in y.*differ between.*Regions.*selection")
  path <- tempfile(fileext = ".svg")
  plot(fit, "effects", file = path)
  expect_match(readLines(path), "dose", all = FALSE)
  expect_refusal(run(y ~ dose * sex, d), "fit\\$differences")
})
