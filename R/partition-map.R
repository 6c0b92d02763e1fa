# Running a task on every partition, under the user's plan.
#
# A *source* has the `keys`, their `names` and `read`; once scanned, it has only the partitions with
# rows, and each one's `size` and `checksum`; the others are `empty`. It may say why those
# were `left_out`.

new_source <- function(partitions, read) {
  if (!is.vector(partitions) && !is.factor(partitions) && !inherits(partitions, "Date") ||
        length(partitions) == 0) {
    abort_argument("partitions", "a vector or list of keys, such as file names", partitions)
  }
  if (!is.function(read)) {
    abort_argument("read", "a function that takes a key and returns a data frame", read)
  }
  names <- if (is.atomic(partitions)) as_labels(partitions) else as.character(seq_along(partitions))
  is_named <- nzchar(names(partitions) %||% character(length(partitions)))
  names[is_named] <- names(partitions)[is_named]
  list(keys = unname(as.list(partitions)), names = make.unique(names), read = read)
}

# The list of `task(rows, spec, shared, own)`, where `own` is the partition's element of `each`.
# `write` is a function of the user's, which the task finds in `rows`. `digest` is applied to each
# answer as it arrives, so that the host need not hold them all. Unless the task
# `takes_rows`, it is given the data frame as read. A formula in `shared` names variables from
# outside the model, on which the partitions must agree as they do on the model's.
map_partitions <- function(source, task, spec, shared = NULL, each = NULL, write = NULL,
                           digest = identity, takes_rows = TRUE) {
  job_for <- function(k) {
    list(
      task = task, key = source$keys[[k]], read = source$read, write = write, spec = spec,
      shared = shared, own = each[[k]], checksum = source$checksums[k], takes_rows = takes_rows
    )
  }
  advance <- function() NULL
  if (isNamespaceLoaded("progressr")) {
    advance <- progressr::progressor(length(source$keys))
  }
  profiles <- vector("list", length(source$keys))
  settle <- function(k, answer) {
    advance()
    if (!is.null(answer$failure)) {
      abort(
        "Partition ", shorten(source$names[k], 200), " ", answer$failure,
        class = "regdiag_partition"
      )
    }
    profiles[k] <<- list(answer$profiles)
    digest(answer$value)
  }
  answers <- if (!isNamespaceLoaded("future") || inherits(future::plan("next"), "sequential")) {
    lapply(seq_along(source$keys), function(k) settle(k, run_job(job_for(k))))
  } else {
    map_on_futures(source, job_for, settle, write)
  }
  for (name in names(outside_formulas(shared))) {
    with_options(spec$notation, check_profiles(
      lapply(profiles, `[[`, name), source$names, spec, environment(shared[[name]])
    ))
  }
  answers
}

outside_formulas <- function(shared) {
  Filter(function(part) inherits(part, "formula"), shared)
}

map_on_futures <- function(source, job_for, settle, write) {
  users <- list2env(list(.regdiag_read = source$read, .regdiag_write = write), parent = baseenv())
  needs <- future::getGlobalsAndPackages(quote(list(.regdiag_read, .regdiag_write)), users)
  globals <- as.list(needs$globals)[setdiff(names(needs$globals), names(users))]
  k <- 1
  lose <- function(error) {
    # Waiting for a free worker can turn up the loss of an earlier partition's.
    name <- attr(error, "future")$label %||% source$names[k]
    abort(
      "Partition ", shorten(name, 200),
      " lost its worker, so there is no answer. Check its memory, ",
      "set the plan again and retry. (", shorten(conditionMessage(error), 200), ")",
      class = "regdiag_partition"
    )
  }
  futures <- answers <- vector("list", length(source$keys))
  on.exit(cancel_futures(futures))
  done <- 0
  collect <- function() {
    k <<- done <<- done + 1
    answers[done] <<- list(settle(done, future::value(futures[[done]])))
    futures[done] <<- list(NULL)
  }
  is_ready <- function(next_one) {
    k <<- next_one
    future::resolved(futures[[next_one]])
  }
  tryCatch(FutureError = lose, {
    for (i in seq_along(futures)) {
      k <- i
      futures[[i]] <- future::future(
        bquote(.regdiag_run(.regdiag_job, .(getOption("regdiag.threads", 1)))), substitute = FALSE,
        envir = baseenv(), seed = NULL, label = source$names[i], packages = needs$packages,
        globals = c(globals, list(.regdiag_run = run_job, .regdiag_job = job_for(i)))
      )
      # Taking each answer when it is ready finds a failure before more tasks start.
      while (i - done > 4 * future::nbrOfWorkers() || (done < i && is_ready(done + 1))) collect()
    }
    while (done < length(futures)) collect()
  })
  answers
}

# Stops the `futures` that a failure or an interrupt left outstanding. Older versions of future have
# no way to, and let them finish.
cancel_futures <- function(futures) {
  futures <- Filter(Negate(is.null), futures)
  if (length(futures) == 0 || !"cancel" %in% getNamespaceExports("future")) {
    return(invisible())
  }
  # A worker that is already lost must not hide the first error.
  attempt <- function(future, action) {
    tryCatch(suppressWarnings(action(future)), error = function(error) TRUE)
  }
  # One that lost its worker may be back at "created", and asking after it would start it again.
  running <- function(futures) {
    started <- Filter(function(future) !identical(future[["state"]], "created"), futures)
    Filter(function(future) !attempt(future, future::resolved), started)
  }
  futures <- running(futures)
  lapply(futures, attempt, getExportedValue("future", "cancel"))
  # Until it is seen to have ended, a cancelled future makes the next one warn. Some backends
  # cannot stop a running task, so the wait is short.
  deadline <- Sys.time() + 2
  while (length(futures) > 0 && Sys.time() < deadline) {
    Sys.sleep(0.02)
    futures <- running(futures)
  }
}

# On the worker, which may use so many `threads`. A `failure` finishes "Partition <name> ...".
run_job <- function(job, threads = NULL) {
  # R's own products keep a threaded BLAS from taking the other workers' cores.
  settings <- c(list(matprod = "internal"), regdiag.threads = unname(threads))
  is_read <- FALSE
  tryCatch(error = function(error) {
    prefix <- if (!inherits(error, "regdiag_partition")) {
      if (is_read) "failed: " else "could not be read: "
    }
    list(failure = paste0(prefix, conditionMessage(error), if (!is_read) first_line_text(job$key)))
  }, with_options(settings, {
    data <- job$read(job$key)
    is_read <- TRUE
    with_options(job$spec$notation, run_task(job, data))
  }))
}

# The task's `value`, and the `profiles` of any variables from outside the model.
run_task <- function(job, data) {
  if (!is.data.frame(data)) {
    abort_partition("is ", describe_value(data), ". `read` must return a data frame.")
  }
  if (!job$takes_rows) {
    return(list(value = job$task(data, job$spec, job$shared, job$own)))
  }
  rows <- partition_rows(data, job$spec, job$checksum)
  if (is.null(rows)) {
    return(list())
  }
  if (!is.null(job$write)) {
    rows$write <- function(table) job$write(table, job$key)
  }
  formulas <- outside_formulas(job$shared)
  list(
    profiles = Map(outside_profile, formulas, names(formulas), MoreArgs = list(rows, job$spec)),
    value = job$task(rows, job$spec, job$shared, job$own)
  )
}

# A fault of the partition at hand.
abort_partition <- function(...) {
  abort(..., class = "regdiag_partition")
}
