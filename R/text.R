# Text that does not depend on the session: its options, its locale, or how a file was read.

# `code`, run under the options in the list `values`.
with_options <- function(values, code) {
  saved <- options(as.list(values))
  on.exit(options(saved))
  code
}

# `code`, with numbers turned into text as R does by default.
with_plain_numbers <- function(code) {
  with_options(list(scipen = 0, OutDec = ".", digits = 7), code)
}

# As `deparse1()`.
call_text <- function(call, ...) {
  with_plain_numbers(deparse1(call, ...))
}

# As text, with whole numbers in full: 100000, not 1e+05.
as_labels <- function(values) {
  if (!is.numeric(values) || is.object(values)) {
    return(as.character(values))
  }
  if (is.integer(values) && !anyNA(values)) {
    return(sprintf("%d", values))
  }
  labels <- with_plain_numbers(as.character(values))
  is_whole <- which(values == round(values) & abs(values) < 2^53)
  labels[is_whole] <- sprintf("%.0f", values[is_whole] + 0)
  labels
}

format_count <- function(count) {
  formatC(count, format = "d", big.mark = ",", decimal.mark = ".")
}

format_number <- function(x, digits = 3) {
  vapply(x, format, "", digits = digits, scientific = 0L, decimal.mark = ".")
}

# "1 case", "12 cases".
count_of <- function(count, noun) {
  paste0(format_count(count), " ", noun, if (count != 1) "s")
}

# "a, b and c", or "a, b, c, d, e and 7 more".
enumerate <- function(items, most = 5, last = "and") {
  if (length(items) > most + 1) {
    items <- c(items[seq_len(most)], paste(format_count(length(items) - most), "more"))
  }
  items <- as_utf8(as_labels(items))
  if (length(items) < 2) {
    return(paste(items, collapse = ""))
  }
  paste(paste(items[-length(items)], collapse = ", "), last, items[length(items)])
}

# `read.csv()` does not mark the encoding of its text, which R then cannot sort, search or measure
# unless it is that of the locale. Such text is taken as UTF-8 if it can be, and else as Latin-1.
as_utf8 <- function(text) {
  if (!is.character(text)) {
    return(text)
  }
  invalid <- which(!validUTF8(text) & Encoding(text) != "latin1")
  if (length(invalid) > 0) {
    native <- iconv(text[invalid], "", "UTF-8")
    text[invalid] <- ifelse(is.na(native), iconv(text[invalid], "latin1", "UTF-8"), native)
  }
  is_unmarked <- Encoding(text) != "latin1"
  if (any(is_unmarked)) {
    Encoding(text[is_unmarked]) <- "UTF-8"
  }
  enc2utf8(text)
}

# For showing `text`, in at most `width` columns. Names that would then look alike lose their middle
# and not their end; and if that does not tell them apart, they stay whole.
shorten <- function(text, width) {
  text <- shown <- as_utf8(text)
  long <- which(!is.na(text) & nchar(text, "width", allowNA = TRUE) > width)
  shown[long] <- paste0(strtrim(text[long], width - 3), "...")
  alike <- function() {
    is_first <- !duplicated(text[long])
    long[shown[long] %in% shown[long][is_first][duplicated(shown[long][is_first])]]
  }
  cut <- alike()
  end <- (width - 3) %/% 2
  shown[cut] <- paste0(
    strtrim(text[cut], width - 3 - end), "...", substring(text[cut], nchar(text[cut]) - end + 1)
  )
  whole <- alike()
  replace(shown, whole, text[whole])
}

without_backticks <- function(labels) {
  gsub("`", "", as_utf8(labels), fixed = TRUE)
}
