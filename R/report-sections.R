# The parts of a report. `examined` is what `examine_fit()` gives, with the fit's `opinions`, its
# tests of `instruments` and what is known of a `mixed` model; and `level` is that of the headings.

fit_section <- function(examined, level, id = "finding") {
  x <- examined$result
  info <- about(x)
  stories <- diagnosis_stories(x)
  told <- which(field_of(stories, "is_told", NA))
  list(
    html("p", html("code", info$title)), html_paragraph(fit_sentences(info), class = "aside"),
    verdict_box(x, stories[told], paste0(id, "-", told)),
    if (length(told) > 0) html_heading(level, "Findings"),
    lapply(told, function(row) {
      story <- stories[[row]]
      html(
        "section", class = paste("finding", story$status), id = paste0(id, "-", row),
        html_heading(level + 1, story$heading), finding_content(story, info),
        html_paragraph(story$clears), lapply(stories[story$consequences], consequence_details, info)
      )
    }),
    html_heading(level, "Every check"), checks_content(stories, info),
    instruments_content(examined$instruments, level), mixed_content(examined$mixed, level),
    html_heading(level, "The coefficients, under second opinions"),
    opinions_content(examined$opinions),
    html_heading(level, "Unusual cases"), cases_content(examined),
    html_heading(level, "For the methods section"),
    html_paragraph(methods_sentences(examined, stories[told]), class = "methods"),
    html_paragraph(class = "aside", "Add what you did about each finding, and what the data chose.")
  )
}

verdict_box <- function(x, stories, ids) {
  is_major <- vapply(stories, is_problem, NA)
  count <- sum(is_major)
  lines <- Map(stories[is_major], ids[is_major], f = function(story, id) {
    html("li", html("a", href = paste0("#", id), story$check), ": ", story$finding)
  })
  notes <- unique(field_of(stories[!is_major], "check"))
  verdict <- clean_verdict(x) %||%
    paste(count_of(count, "problem"), "to deal with before you rely on this fit.")
  status <- if (count > 0) "problem" else if (is.null(about(x)$obstacle)) "ok" else "skipped"
  html(
    "div", class = paste("verdict", status),
    html("b", verdict),
    if (count > 0) html("ol", lines),
    html_paragraph(c(
      if (count > 1) "Take the first one first, since its remedy may change the others.",
      if (length(notes) > 0) {
        paste0("There are notes, which may need nothing done, on ", enumerate(notes, 9), ".")
      },
      obstacle_sentence(x),
      if (count == 0) "No check can show that an effect is causal."
    ))
  )
}

# Why the first check that should have run could not; or NULL.
obstacle_sentence <- function(x) {
  if (!is.null(about(x)$obstacle)) sub("^[(][a-z]*[)] ", "", about(x)$obstacle)
}

finding_content <- function(story, info) {
  code <- function(text) html("pre", html("code", text))
  list(
    html_paragraph(story$finding),
    html("div", class = "plots", lapply(unname(story$views), function(view) {
      title <- if (length(story$views) > 1) view_title(view) else ""
      view_plot(view, info, title, paste0(story$check, ". ", view_title(view), "."), c(3.7, 2.9))
    })),
    if (!is.na(story$remedy)) html("p", html("b", "Remedy. "), story$remedy),
    if (!is.na(story$code)) code(story$code),
    if (!is.na(story$recheck)) list(html("p", class = "aside", "Then check:"), code(story$recheck))
  )
}

consequence_details <- function(story, info) {
  html("details", html("summary", story$heading), finding_content(story, info))
}

view_plot <- function(view, info, title, description, size) {
  html_plot(size = size, description = description, function() {
    draw_regions(function(box, unit) {
      use_region(box, page_sizes$margins * unit, view_levels(view))
      draw_view(view, info, list())
      draw_panel_title(title, "black", 2, list())
    })
  })
}

checks_content <- function(stories, info) {
  passed <- Filter(function(story) story$status == "ok", check_stories(stories))
  list(
    html_table(list(
      Check = field_of(stories, "check"),
      Verdict = lapply(stories, function(story) {
        html("span", class = paste("status", story$status), tolower(story$verdict))
      }),
      Finding = field_of(stories, "finding")
    ), "checks"),
    html("div", class = "plots small", lapply(passed, function(story) {
      title <- paste0(story$check, ": ", story$verdict)
      view_plot(story$views$fault, info, title, title, c(2.8, 2.1))
    }))
  )
}
