# The R half of the bridge. inst/python/fiberwalk_r/ is the other, and says what may cross.

state <- new.env(parent = emptyenv())

# Python starts at the first call, so that users can choose one after library(fiberwalk).
bridge <- function() {
  if (is.null(state$module)) {
    start_python()
    state$module <- import_bridge()
    # R loads a function when it is first used, and one whose loading meets a pending Ctrl-C can be
    # left unusable. These are first used just then, so they are loaded now.
    list(interrupt, Sys.sleep, signalCondition, invokeRestart)
  }
  state$module
}

# `name` is "file.function", for a function in a file of inst/python/fiberwalk_r/.
call_python <- function(name, arguments) {
  force(arguments)
  module <- bridge()
  shield <- if (reticulate::py_to_r(module$ASKS_R_AT_INTERRUPT)) suspendInterrupts else identity
  reply <- shield(reticulate::py_to_r(module$call(name, arguments)))
  if (isTRUE(reply$interrupted)) interrupt()
  for (note in reply$warnings) {
    warning(warningCondition(note$message, class = as.character(note$class)))
  }
  if (!is.null(reply$error)) refuse(reply$error)
  unpack(reply$value)
}

# For a call on the table of a result, whose notices were given when that was made.
without_notices <- function(call) suppressWarnings(call, classes = "fiberwalk_table_notice")

refuse <- function(...) stop(..., call. = FALSE)

# As doubles, every kind of NA is NaN to NumPy, and counts from 2^31 are exact.
pack <- function(x) {
  shape <- if (is.null(dim(x))) length(x) else dim(x)
  list(.bytes = writeBin(as.double(x), raw()), .dim = as.list(as.double(shape)))
}

unpack <- function(value) {
  if (!is.list(value)) {
    return(value)
  }
  if (is.null(value[[".bytes"]])) {
    return(lapply(value, unpack))
  }
  shape <- unlist(value$.dim)
  numbers <- readBin(value$.bytes, value$.type, prod(shape))
  if (length(shape) > 1) dim(numbers) <- shape
  numbers
}

# A list, so that one label is no scalar; with NULL for NA, which would arrive as the text "NA".
pack_text <- function(x) {
  if (!is.null(x)) lapply(enc2utf8(unname(x)), function(text) if (!is.na(text)) text)
}

# Python checks the range of a number. It cannot see an NA, so that is checked here.
number <- function(value, name, optional = TRUE) {
  if (optional && is.null(value)) {
    return(NULL)
  }
  if (!is.numeric(value) || length(value) != 1 || is.na(value)) {
    refuse("`", name, "` must be one number, not ", shown(value), ".")
  }
  as.double(value)
}

word <- function(value, name) {
  if (!is.character(value) || length(value) != 1 || is.na(value)) {
    refuse("`", name, "` must be one string, not ", shown(value), ".")
  }
  as.vector(value)
}

flag <- function(value, name) {
  if (!isTRUE(value) && !isFALSE(value)) {
    refuse("`", name, "` must be TRUE or FALSE, not ", shown(value), ".")
  }
  isTRUE(value)
}

shown <- function(value) {
  if (is.null(value) || (is.atomic(value) && length(value) == 1 && !is.object(value))) {
    return(deparse1(value))
  }
  paste0("an object of class \"", class(value)[1], "\" and length ", length(value))
}

# Without `seed`, Python is seeded from R's own stream, so that set.seed() decides the result.
python_seed <- function(seed) {
  if (is.null(seed)) {
    return(as.list(sample.int(.Machine$integer.max, 4, replace = TRUE)))
  }
  seed <- number(seed, "seed")
  if (seed < 0 || seed > 2^53 || seed != floor(seed)) {
    refuse("`seed` must be a whole number from 0 to 2^53, not ", seed, ".")
  }
  seed
}

# Calls Python with a function that it can apply to batches of tables. No R condition may unwind
# through Python's frames, so they are held until it has returned.
with_statistic <- function(statistic, labels, run) {
  failure <- NULL
  held <- list()
  one_table <- function(table) {
    value <- statistic(table)
    if (!is.numeric(value) || length(value) != 1 || !is.finite(value)) {
      refuse(
        "`statistic` must return one finite number for every table, including those with empty ",
        "cells, but it returned ", shown(value), "."
      )
    }
    as.double(value)
  }
  batch <- function(tables) {
    shape <- dim(tables)
    values <- vapply(
      seq_len(shape[3]), function(k) one_table(array(tables[, , k], shape[1:2], labels)), 0
    )
    writeBin(values, raw())
  }
  hold <- function(restart) {
    function(condition) {
      held[[conditionMessage(condition)]] <<- condition
      tryInvokeRestart(restart)
    }
  }
  fail <- function(condition) {
    failure <<- condition
    NULL
  }
  guarded <- function(packed) {
    if (inherits(packed, "python.builtin.object")) packed <- reticulate::py_to_r(packed)
    tables <- unpack(packed)
    tryCatch(
      withCallingHandlers(
        allowInterrupts(batch(tables)),
        warning = hold("muffleWarning"), message = hold("muffleMessage")
      ),
      error = fail, interrupt = fail
    )
  }

  result <- tryCatch(run(guarded), error = identity)
  for (condition in held) {
    if (inherits(condition, "warning")) warning(condition) else message(condition)
  }
  if (inherits(failure, "interrupt")) interrupt()
  if (!is.null(failure)) stop(failure)
  if (inherits(result, "error")) stop(result)
  result
}

# What R itself does at Ctrl-C: tell any handler, then return to the prompt.
interrupt <- function() {
  Sys.sleep(0.01) # If R still has the signal pending, it takes it here, and so only once.
  signalCondition(structure(list(), class = c("interrupt", "condition")))
  invokeRestart("abort")
}
