test_that("long vectors cross in pieces", {
  pieces <- encode_numbers(c(1:6, NA) / 7, most = 3)
  expect_length(pieces, 3)
  expect_identical(decode(node("double", pieces)), c(1:6, NA) / 7)
})

test_that("text crosses as UTF-8, and broken text is refused", {
  expect_identical(decode(encode(iconv("\u00e9", "UTF-8", "latin1"))), "\u00e9")
  skip_if(l10n_info()[["Latin-1"]])
  expect_refusal(encode(rawToChar(as.raw(0xe9))), "not valid UTF-8")
})

test_that("a result that release 0.1.0 saved as an R object is shown without Python", {
  old <- readRDS(test_path("saved", "format-1.rds"))
  expect_output(print(old), "60 rows, 7 selected")
  expect_output(print(summary(old)), "X8")
  expect_identical(nrow(summary(old)$discoveries), 14L)
  expect_identical(as.data.frame(old), old$table)
})

test_that("quantities keep their own units, and wrappers are taken off", {
  expect_identical(as_sent(as.difftime(c(2, NA), units = "weeks")), c(2, NA))
  expect_identical(as_sent(I(c("a", NA))), c("a", NA))
  expect_identical(as_sent(I(factor(c("b", "a")))), factor(c("b", "a")))
  expect_identical(as_sent(ts(c(1, 5))), c(1, 5))
  expect_identical(as_sent(noquote(c("1", "b"))), c("1", "b"))
  skip_if_not_installed("units")
  expect_identical(as_sent(units::as_units(c(1.5, NA), "kg")), c(1.5, NA))
})

test_that("64-bit integers are read by value, and large ids stay distinct", {
  skip_if_not_installed("bit64")
  expect_identical(as_sent(bit64::as.integer64(c(-3, NA, 2^40))), c(-3, NA, 2^40))
  ids <- c("9007199254740992", "9007199254740993")
  expect_identical(as_sent(bit64::as.integer64(ids)), factor(ids))
})

test_that("SPSS's missing codes are missing, with no need of haven", {
  spss <- c("haven_labelled_spss", "haven_labelled")
  x <- structure(c(1, 99, -2, NA, -9), na_values = 99, na_range = c(-9, -1), class = spss)
  expect_identical(as_sent(x), c(1, NA, NA, NA, NA))
})

test_that("an unknown class is read through its methods, or refused by name", {
  registerS3method("is.na", "sentinel", function(x) unclass(x) == -1, baseenv())
  registerS3method("format", "dose", function(x, ...) c("10", "500")[unclass(x)], baseenv())
  registerS3method("as.character", "grade", function(x, ...) letters[unclass(x)], baseenv())
  expect_identical(as_sent(structure(c(2, -1), class = "sentinel")), c(2, NA))
  expect_refusal(as_sent(structure(1:2, class = "dose")), "Column 'x' has the class 'dose'")
  expect_refusal(as_sent(structure(1:2, class = "grade")), "Column 'x' has the class 'grade'")
  expect_refusal(as_sent(.Date(c(0, -Inf))), "Column 'x' has infinite dates")
})

test_that("names decide the order of rows, unless they cannot be ids", {
  rows <- rows_of(data.frame(x = 1:3, row.names = c("a", "b", "c")))
  matched <- function(y, to = rows) unname(match_rows(y, to, "y"))
  expect_identical(matched(c(c = 3, z = 0, a = 1, b = 2)), c(1, 2, 3))
  expect_identical(matched(cbind(c(c = 3, a = 1, b = 2))), cbind(c(1, 2, 3)))
  expect_identical(matched(factor(c(c = "u", a = "v", b = "v"))), factor(c("v", "v", "u")))
  expect_refusal(matched(c(c = 3, z = 0, a = 1)), "'b' is not in y")
  expect_refusal(matched(c(c = 3, b = 2, a = 1, a = 5)), "'a' is repeated")
  expect_warning(matched(c(C = 3, A = 1, B = 2)), "by position", class = "localko_warning")
  expect_identical(matched(c(low = 3, high = 1, low = 3)), c(3, 1, 3))
  expect_identical(matched(c(`1` = 3, `2` = 1, `3` = 2)), c(3, 1, 2))

  numbered <- rows_of(data.frame(x = 1:3))
  expect_identical(matched(c(`7` = 3, `2` = 1, `9` = 2), numbered), c(3, 1, 2))
  expect_refusal(matched(c(`3` = 3, `1` = 1, `2` = 2), numbered), "another order")
})

test_that("two columns are read as glm() or as glmnet() means them", {
  read <- function(...) outcome_frame(cbind(...), "y")
  expect_identical(read(dead = c(1, 0, 1), alive = c(0, 1, NA)), data.frame(dead = c(1, 0, NA)))
  expect_named(read(days = c(30, 2, 7), event = c(1, 0, 1)), c("days", "event"))
  expect_refusal(read(c(3, 0, 7), c(7, 10, 3)), "binomial counts")
  expect_refusal(read(c(4, 5, 5), c(1, 0, 0)), "binomial counts")
  expect_refusal(outcome_frame(cbind(c(30, 2), 1:0), "y", "binomial"), "binomial counts")
  expect_refusal(read(c(0.5, 2), c(1.5, 1)), "one outcome at a time")
})

test_that("a family is given as to glm()", {
  given <- list(binomial(), binomial, quasibinomial, "quasibinomial", "binomial")
  expect_identical(unique(lapply(given, family_name)), list("binomial"))
  expect_refusal(family_name(binomial("probit")), "probit link")
  expect_refusal(family_name(gaussian("log")), "log link")
  expect_refusal(family_name(Gamma), "Gamma is not supported")
  expect_refusal(family_name(mean), "a name or a family")
})
