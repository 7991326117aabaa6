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
