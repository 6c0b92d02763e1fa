# Draws the figure in the README: the analysis of its first example. Needs Chromium on the PATH.

library(regdiag)
fit <- lm(infantMortality ~ ppgdp + region, carData::UN)
logged <- update_fit(fit, log(infantMortality) ~ . - ppgdp + log(ppgdp))
report <- tempfile(fileext = ".html")
write_report(logged, report, "Infant mortality and income", vcov = "HC3")

picture_of <- function(result) {
  file <- tempfile(fileext = ".png")
  png(file, width = 7, height = 5, units = "in", res = 100)
  plot(result)
  dev.off()
  png::readPNG(file)
}

# The top of a page, so many pixels high.
screenshot <- function(page, height) {
  files <- tempfile(fileext = c(".html", ".png"))
  writeLines(page, files[1])
  system2("chromium", stderr = FALSE, c(
    "--headless --disable-gpu --no-first-run --disable-background-networking --hide-scrollbars",
    if (Sys.info()[["effective_user"]] == "root") "--no-sandbox",
    paste0(c("--user-data-dir=", "--screenshot=", "file://"), c(tempfile(), files[2:1])),
    "--window-size=760,1200"
  ))
  png::readPNG(files[2])[seq_len(height), , ]
}
page <- paste(readLines(report), collapse = "\n")
pictures <- list(
  "1. screen_data()" = picture_of(screen_data(infantMortality ~ ppgdp + region, carData::UN)),
  "2. diagnose()" = picture_of(diagnose(fit)),
  "3. write_report(), after the remedies: two of its parts" = screenshot(
    sub("(?s)<h2>Findings.*(<h2>The coeff.*)<h2>Unusual.*</main>", "\\1", page, perl = TRUE), 1040
  )
)

png("man/figures/README-example.png", width = 1490, height = 1090)
par(mar = c(0, 0, 0, 0), xaxs = "i", yaxs = "i")
plot(NA, xlim = c(0, 1490), ylim = c(1090, 0), axes = FALSE)
corners <- list(c(5, 40), c(5, 580), c(725, 40))
for (i in 1:3) {
  start <- corners[[i]]
  end <- start + dim(pictures[[i]])[2:1]
  rasterImage(pictures[[i]], start[1], end[2], end[1], start[2], interpolate = FALSE)
  rect(start[1], end[2], end[1], start[2], border = "grey70")
  text(start[1], start[2] - 10, names(pictures)[i], adj = c(0, 0), cex = 1.6, font = 2)
}
invisible(dev.off())
