# susieR's credible sets for each outcome in a folder: a line each, with columns counted from 0.
folder <- commandArgs(TRUE)[1]
X <- as.matrix(read.csv(file.path(folder, "X.csv"))) * 1
for (y in read.table(file.path(folder, "Y.txt"))) {
  sets <- suppressMessages(susieR::susie(X, y))$sets$cs
  writeLines(paste(vapply(sets, function(set) paste(set - 1, collapse = " "), ""), collapse = ","))
}
