d <- study()
fit <- run(d, "bp", regions = "sex")

test_that("print and summary show the discoveries, and the caveat on comparing regions", {
  expect_output(print(fit), "X7")
  bare <- run(d, "bp", regions = "sex", statistic = "lasso", effects = FALSE)
  expect_output(print(bare), "may still act there")
  expect_output(print(summary(bare)), "Discoveries.*X7.*may still act")
  expect_identical(nrow(summary(fit)$discoveries), sum(lengths(fit$selected)))
  expect_output(print(summary(at(fit, 0.001))), "No discoveries")
})

test_that("at() selects by q-value, with no refit", {
  looser <- at(fit, 0.5)
  expect_identical(looser$table$W, as.data.frame(fit)$W)
  expect_identical(looser$table$selected, fit$table$qvalue <= 0.5)
  expect_refusal(at(fit$table, 0.5), "must be a result")
})

test_that("a saved result comes back whole", {
  path <- tempfile(fileext = ".json")
  save_result(fit, path)
  expect_identical(load_result(path), fit)
})

test_that("plots reach the device or a file, and the report is written", {
  paths <- tempfile(fileext = c(".pdf", ".svg", ".html"))
  grDevices::pdf(paths[1])
  margins <- graphics::par("mar")
  plot(fit, "w", regions = "sex == 'F'")
  expect_identical(graphics::par("mar"), margins)
  grDevices::dev.off()
  expect_length(grepRaw("/Image", readBin(paths[1], "raw", 1e7)), 1)
  plot(fit, file = paths[2])
  expect_match(readLines(paths[2]), "X7", all = FALSE)
  report(fit, paths[3])
  expect_match(readLines(paths[3], warn = FALSE), "X7", all = FALSE)
  expect_refusal(plot(fit, "tree", file = paths[2]), "no tree")
})
