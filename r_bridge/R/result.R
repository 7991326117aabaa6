as_result <- function(fit) {
  fit$W <- lapply(fit$W, function(W) structure(W$values, dimnames = list(NULL, W$features)))
  if (!is.null(fit$tree)) {
    class(fit$tree) <- "localko_tree"
  }
  structure(fit, class = "localko_result")
}

saved_form <- function(fit) {
  if (!inherits(fit, "localko_result")) {
    refuse("fit must be a result of local_knockoffs().")
  }
  scalar(fit$json)
}

at <- function(fit, fdr) as_result(call_python("at", saved = saved_form(fit), fdr = setting(fdr)))

report <- function(fit, path) {
  call_python("report", saved = saved_form(fit), path = scalar(file_path(path)))
  invisible(path)
}

save_result <- function(fit, path) {
  call_python("save", saved = saved_form(fit), path = scalar(file_path(path)))
  invisible(path)
}

load_result <- function(path) as_result(call_python("load", path = scalar(file_path(path))))

as.data.frame.localko_result <- function(x, ...) x$table

print.localko_result <- function(x, ...) {
  writeLines(x$text)
  invisible(x)
}

print.localko_tree <- print.localko_result

print.localko_calibration <- print.localko_result

summary.localko_result <- function(object, ...) {
  table <- object$table
  order <- order(match(table$region, rownames(object$regions)), -table$W)
  discoveries <- table[order[table$selected[order]], names(table) != "selected"]
  rownames(discoveries) <- NULL
  regions <- object$regions[c("n_rows", "threshold", "n_selected", "note")]
  regions$credible <- object$diagnostics$credible
  kept <- c("fdr", "seed", "guarantee", "guarantee_reason", "notes", "warnings", "caveat")
  structure(
    c(
      list(regions = regions, discoveries = discoveries, outcome = object$outcome$name),
      list(control = object$settings$control), object[kept]
    ),
    class = "summary.localko_result"
  )
}

print.summary.localko_result <- function(x, digits = 3, ...) {
  say <- function(...) writeLines(strwrap(sprintf(...), exdent = 2))
  scope <- if (x$control == "pooled") "over all regions" else "in each region"
  say("Local knockoffs for %s, FDR %g %s, seed %.0f", x$outcome, x$fdr, scope, x$seed)
  say("The guarantee is %s: %s.", x$guarantee, x$guarantee_reason)
  cat("\nRegions:\n")
  print(x$regions[names(x$regions) != "note"], digits = digits)
  noted <- nzchar(x$regions$note)
  say("%s: %s", rownames(x$regions)[noted], x$regions$note[noted])
  if (nrow(x$discoveries) == 0) {
    cat("\nNo discoveries.\n")
  } else {
    cat("\nDiscoveries:\n")
    print(x$discoveries, digits = digits, row.names = FALSE)
  }
  closing <- c(sprintf("Note: %s", x$notes), sprintf("Warning: %s", x$warnings), x$caveat)
  if (length(closing) > 0) {
    cat("\n")
    say("%s", closing)
  }
  invisible(x)
}

# Python draws the picture, so that both languages show the same one.
plot.localko_result <- function(x, kind = "discoveries", ..., file = NULL) {
  picture <- call_python(
    "plot",
    saved = saved_form(x), kind = setting(kind), options = setting(list(...)),
    device = if (is.null(file)) describe_device(),
    path = if (!is.null(file)) scalar(file_path(file))
  )
  if (is.null(file)) {
    show_picture(picture)
  }
  invisible(x)
}

describe_device <- function() {
  inches <- graphics::par("fin")
  # A bitmap gets its own pixels, since R's resampling loses thin lines. Others get plenty.
  bitmap <- grepl("png|jpeg|tiff|bmp", names(grDevices::dev.cur()))
  dpi <- if (bitmap) grDevices::dev.size("px")[1] / grDevices::dev.size("in")[1] else 200
  list(inches = inches, dpi = scalar(dpi))
}

show_picture <- function(picture) {
  pixels <- readBin(picture$rgba, "integer", prod(picture$dim), endian = "little")
  raster <- structure(pixels, dim = picture$dim, class = "nativeRaster", channels = 4L)
  before <- graphics::par(mar = c(0, 0, 0, 0))
  on.exit(graphics::par(before))
  graphics::plot.new()
  room <- graphics::par("fin") / 2
  graphics::plot.window(c(-1, 1) * room[1], c(-1, 1) * room[2], xaxs = "i", yaxs = "i", asp = 1)
  half <- picture$inches / 2
  graphics::rasterImage(raster, -half[1], -half[2], half[1], half[2])
}
