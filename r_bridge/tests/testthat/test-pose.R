d <- small_study()
clean <- quick(d, "y")

test_that("a named outcome, offset or knockoff matrix is matched to the row names", {
  X <- as.matrix(d[1:4])
  rownames(X) <- paste0("s", 1:120)
  y <- stats::setNames(d$y, rownames(X))
  shuffled <- sort(rownames(X))
  expect_same_fit(quick(X, y[shuffled]), clean)
  expect_same_fit(quick(y[shuffled] ~ ., X), clean)
  shift <- y * 0 + rnorm(120)
  Xk <- X * 0 + rnorm(480)
  expect_same_fit(
    run(X, y, offset = shift[shuffled], knockoffs = Xk[shuffled, ]),
    run(X, y, offset = unname(shift), knockoffs = Xk)
  )
})

test_that("cbind(dead, alive) is a binary outcome, and a Surv column is survival", {
  d$dead <- as.numeric(d$y > 0)
  d$alive <- 1 - d$dead
  fit <- quick(cbind(dead, alive) ~ . - y, d, family = binomial())
  expect_same_fit(fit, quick(dead ~ . - y - alive, d))
  expect_identical(fit$table$sign[1:2], c(1L, 1L))
  skip_if_not_installed("survival")
  X <- d[1:4]
  X$followed <- survival::Surv(exp(d$y), rep(c(1, 1, 0), 40))
  expect_same_fit(quick(X, "followed"), quick(X[1:4], X$followed))
})

test_that("subset gives the result of the rows that it keeps", {
  d$X3[1] <- NA
  kept <- which(d$X3 > -1)
  expected <- quick(d[kept, ], "y")
  least <- -1
  fit <- quick(y ~ ., d, subset = X3 > least)
  expect_same_fit(fit, expected)
  expect_identical(which(at(fit, 0.3)$rows$all), kept)
  expect_match(fit$notes, sprintf("subset kept %d of the 120", length(kept)), all = FALSE)
  expect_same_fit(quick(d[1:4], d$y, subset = kept), expected)
  expect_refusal(quick(y ~ ., d, subset = X4 > 9), "keeps no row")
  expect_refusal(quick(y ~ ., d, subset = c(TRUE, FALSE)), "each of the 120 rows")
  expect_refusal(quick(y ~ ., d, subset = X9 > 0), "Cannot compute subset.*X9")
  d$X1[50] <- Inf
  expect_refusal(quick(d, "y", subset = -(1:10)), "row 50")
})

test_that("na.action stands for missing", {
  d$y[2] <- NA
  expect_refusal(quick(y ~ ., d, na.action = na.fail), "outcome has missing values")
  d$y[2] <- 0
  d$X3[1] <- NA
  expect_same_fit(quick(y ~ ., d, na.action = na.omit), quick(d, "y", missing = "drop"))
  expect_refusal(quick(y ~ ., d, na.action = na.pass), "impute")
  expect_refusal(quick(y ~ ., d, na.action = "na.omit", missing = "impute"), "different things")
})

test_that("weights are refused with the reason", {
  expect_refusal(quick(y ~ ., d, weights = X1^2), "[Ww]eights are not supported")
})

test_that("cluster() marks dependent rows, and is never tested", {
  d$id <- rep(1:40, 3)
  expected <- quick(d, "y", clusters = "id")
  expect_identical(expected$table$feature, paste0("X", 1:4))
  expect_match(expected$notes, "40 clusters", all = FALSE)
  expect_same_fit(quick(y ~ . + survival::cluster(id), d), expected)
  expect_same_fit(quick(y ~ ., d, clusters = id), expected)
  expect_same_fit(quick(d[1:5], "y", clusters = factor(d$id)), expected)
  expect_refusal(quick(y ~ . + (1 | id), d), "cluster\\(id\\)")
  expect_refusal(quick(y ~ . + frailty(id), d), "cluster\\(id\\)")
})

test_that("an offset is a term, an argument or the log of an exposure", {
  d$years <- runif(120, 1, 9)
  d$y <- rpois(120, d$years * exp(d$X1 / 2))
  expected <- quick(d[1:5], "y", offset = log(d$years), family = "poisson")
  expect_same_fit(quick(y ~ . + offset(log(years)), d, family = poisson), expected)
  expect_same_fit(quick(y ~ ., d, offset = log(years), family = poisson), expected)
  expect_same_fit(quick(y ~ ., d, exposure = years), quick(d, "y", exposure = "years"))
  expect_false(identical(quick(d[1:5], "y", family = "poisson")$table$W, expected$table$W))
  expect_refusal(quick(y ~ X1 + offset(y), d), "is in the outcome")
})

test_that("strata() gives each level its own baseline hazard", {
  skip_if_not_installed("survival")
  d <- cbind(d[1:4], days = exp(d$y), died = c(1, 1, 0), site = rep(1:2, each = 60), arm = 0:1)
  fit <- quick(survival::Surv(days, died) ~ . + strata(site, arm), d)
  expect_identical(fit$table$feature, paste0("X", 1:4))
  expect_same_fit(fit, quick(d, c("days", "died"), strata = c("site", "arm")))
})

test_that("labelled codes are levels, and declared missing codes are missing", {
  skip_if_not_installed("haven")
  codes <- rep(c(1, 2, 3), 40)
  sites <- c(North = 1, South = 2, West = 3)
  age <- replace(runif(120, 20, 80), 1:3, 999)
  plain <- cbind(d, site = factor(codes, sites, names(sites)), age = replace(age, 1:3, NA))
  d$site <- haven::labelled(codes, sites)
  d$age <- haven::labelled_spss(age, c(Withheld = 999), na_values = 999)
  expect_same_fit(quick(d, "y", missing = "drop"), quick(plain, "y", missing = "drop"))
  expect_same_fit(
    quick(y ~ site + log(age), d, missing = "drop"),
    quick(y ~ site + log(age), plain, missing = "drop")
  )
})

test_that("a matrix in a data frame is spread, and a dropped column need not be readable", {
  packed <- data.frame(X = I(unname(as.matrix(d[1:4]))), y = d$y, visits = I(as.list(1:120)))
  expect_same_fit(quick(packed, "y", drop = "visits"), clean)
  expect_same_fit(quick(y ~ X, packed), clean)
  expect_refusal(quick(packed, "y"), "'visits' holds more than one value")
  packed$z <- d$X1^2
  expect_identical(quick(y ~ z, packed, covariates = "X")$settings$covariates, paste0("X", 1:4))
})

test_that("a rule reads its dates in the column's zone, and far dates cross", {
  d$seen <- as.POSIXct("2024-01-30 00:30", "Pacific/Auckland") + 3600 * (0:119)
  late <- function(d) quick(d, "y", regions = "seen >= '2024-02-01'", covariates = "seen")$rows[[1]]
  expect_identical(late(d), 1:120 > 48)
  d$seen <- replace(as.Date("2024-01-01") + 0:119, 1, as.Date("9999-12-31"))
  expect_identical(late(d), d$seen >= "2024-02-01")
})

test_that("advice is in R's spelling", {
  d$X3[1] <- NA
  expect_refusal(quick(d, "y"), "missing = \"drop\"")
  expect_false(grepl("--missing", tryCatch(quick(d, "y"), error = conditionMessage)))
})
