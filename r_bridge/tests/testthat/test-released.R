# A program written against release 0.1.0, which uses each of its names and arguments.

d <- small_study(200)
d$sex <- c("F", "M")
d$site <- rep(c("a", "b"), each = 100)
X <- as.matrix(d[1:4])

test_that("arguments before ... are where they were, so that calls by position keep working", {
  released <- list(
    at = "fit fdr", ball = "center radius", by = "...", calibrate = "X ...",
    create_localko = "X knockoffs seed", gaussian_sampler = "mean covariance method",
    hmm_sampler = "n_states r alpha theta",
    learn = "method depth candidates min_leaf fraction split_values min_evidence max_unmasked",
    learn_regions = "X y learner ...", load_result = "path", local_knockoffs = "X y ...",
    markov_sampler = "initial transitions emissions",
    read_genotypes = paste(
      "path pheno id_column maf max_missing prune keep keep_allele_order outcome plink_codes ..."
    ),
    read_table = "path sep decimal encoding header_row sheet na_values default_na text",
    report = "fit path", save_result = "fit path", solve_s = "Sigma method",
    stat_localko = "X X_k y statistic family groups covariates seed", threshold = "W fdr offset"
  )
  for (name in names(released)) {
    arguments <- strsplit(released[[name]], " ")[[1]]
    now <- names(formals(getExportedValue("localko", name)))
    expect_identical(now[seq_along(arguments)], arguments, label = name)
  }
  expect_true(localko_available())
})

test_that("the filter takes every argument, and its result has every part and method", {
  fit <- local_knockoffs(
    X = y ~ ., data = d, regions = by("sex"), covariates = "X4", groups = "auto", fdr = 0.5,
    control = "pooled", membership = "anchored", knockoffs = "gaussian", statistic = "ols",
    family = "gaussian", draws = 2, missing = "drop", drop = "site", keep = "X3", resolution = 0.9,
    seed = 1, n_jobs = 1, progress = FALSE
  )
  old <- readRDS(test_path("saved", "format-1.rds"))
  expect_identical(setdiff(names(old), names(fit)), character())
  for (part in c("table", "regions", "diagnostics", "settings", "outcome")) {
    expect_identical(setdiff(names(old[[part]]), names(fit[[part]])), character(), label = part)
  }
  expect_true(all(c("X1", "X2") %in% fit$selected[[1]]))
  expect_output(print(x = fit), "X1")
  expect_output(print(summary(object = fit), digits = 2), "X1")
  expect_true(all(c("credible", "n_rows") %in% names(summary(fit)$regions)))
  expect_identical(as.data.frame(x = at(fit = fit, fdr = 0.3))$W, fit$table$W)
  paths <- tempfile(fileext = c(".json", ".png"))
  save_result(fit = fit, path = paths[1])
  expect_identical(load_result(path = paths[1])$selected, fit$selected)
  plot(x = fit, kind = "stability", regions = "sex == 'F'", max_features = 2, file = paths[2])
  expect_gt(file.size(paths[2]), 1000)
})

test_that("regions, learners and calibration take every argument", {
  near <- ball(center = c(X3 = 0), radius = 2)
  expect_output(print(near), "Ball")
  expect_length(quick(X, y = d$y, regions = list(near, "X4 > 0"))$selected, 2)
  learner <- learn(
    method = "greedy", depth = 1, candidates = "X4", min_leaf = 50, fraction = 0.5,
    split_values = 0, min_evidence = 2, max_unmasked = 8
  )
  tree <- learn_regions(
    X = y ~ ., learner = learner, data = d, covariates = "sex", family = "gaussian",
    missing = "error", drop = "site", keep = "X3", seed = 1, n_jobs = 1
  )
  expect_identical(tree$method, "greedy")
  expect_output(print(tree), "X4|all")
  found <- calibrate(
    X = X, statistic = "ols", n_effects = 2, effect = 1, runs = 2, family = "gaussian", seed = 1,
    fdr = 0.5, n_jobs = 1
  )
  expect_true(all(c("table", "runs", "verdict", "settings", "notes") %in% names(found)))
  expect_output(print(found), "target of 0.5")
})

test_that("the samplers and the pieces take every argument", {
  known <- gaussian_sampler(mean = 0, covariance = diag(4), method = "equi")
  Xk <- create_localko(X = X, knockoffs = known, seed = 1)
  W <- stat_localko(
    X = X, X_k = Xk, y = d$y, statistic = "lasso_path", family = "gaussian",
    groups = c(1, 1, 2, 3), covariates = cbind(d$sex == "F") + 0, seed = 1
  )
  expect_gte(W[1], threshold(W = W, fdr = 0.5, offset = 0))
  expect_equal(solve_s(Sigma = diag(2), method = "sdp"), c(1, 1), tolerance = 1e-3)
  even <- matrix(0.5, 4, 2)
  chain <- rbind(c(0.8, 0.2), c(0.3, 0.7))
  for (sampler in list(
    hmm_sampler(n_states = 2, r = rep(0.1, 4), alpha = even, theta = even),
    markov_sampler(initial = c(0.5, 0.5), transitions = chain, emissions = chain)
  )) {
    expect_true(all(create_localko((X > 0) + 0, sampler, 1) %in% 0:2))
  }
})

test_that("the readers take every argument", {
  stem <- tempfile()
  writeLines(c("made up", "id;bmi", "a;21,5", "b;?", "c;23", "d;24"), paste0(stem, ".csv"))
  table <- suppressMessages(read_table(
    path = paste0(stem, ".csv"), sep = ";", decimal = ",", encoding = "utf-8", header_row = 2,
    sheet = NULL, na_values = "?", default_na = FALSE, text = "id"
  ))
  expect_identical(table$bmi, c(21.5, NA, 23, 24))
  writeLines(paste("family", table$id, 0, 0, 0, -9), paste0(stem, ".fam"))
  writeLines(paste(1, c("rs1", "rs2"), 0, c(100, 200), "A", "G"), paste0(stem, ".bim"))
  writeBin(as.raw(c(0x6c, 0x1b, 0x01, 0xf8, 0xbe)), paste0(stem, ".bed"))
  genotypes <- read_genotypes(
    path = stem, pheno = table, id_column = "id", maf = 0.01, max_missing = 0.5, prune = 0.99,
    keep = "rs1", keep_allele_order = TRUE, outcome = "bmi", plink_codes = FALSE
  )
  expect_identical(dim(genotypes), c(4L, 2L))
  expect_identical(as.matrix(genotypes)[, "rs1"], c(a = 2L, b = 1L, c = 0L, d = 0L))
  expect_true(all(c("calls", "samples", "variants", "phenotypes", "notes") %in% names(genotypes)))
  expect_output(print(genotypes), "4 samples x 2 variants")
})

test_that("results of format 1 open whole, from JSON and from an R object", {
  old <- readRDS(test_path("saved", "format-1.rds"))
  for (fit in list(load_result(test_path("saved", "format-1.json")), at(old, old$fdr))) {
    kept <- c("selected", "rows", "W", "fdr", "seed", "guarantee", "notes", "warnings", "versions")
    expect_equal(fit[kept], old[kept])
    for (part in c("table", "diagnostics", "features", "settings", "outcome")) {
      expect_equal(fit[[part]][names(old[[part]])], old[[part]], label = part)
    }
    expect_equal(fit$regions$threshold, old$regions$threshold)
  }
  path <- tempfile(fileext = ".html")
  report(fit = old, path = path)
  expect_match(readLines(path, warn = FALSE), "X8", all = FALSE)
})
