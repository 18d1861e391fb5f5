# mice's linear algebra depends on the columns' units. Where plain mice would fail for that reason,
# it is run on columns divided by powers of two, which changes no digit, and scaled back.

# The fit, with the names of any rescaled columns in `rescaled`.
run_mice <- function(data, options, m, seed) {
  units <- column_units(data, options)
  # Below this variance mice takes a column for a constant.
  if (!any(units^2 < 1e4 * .Machine$double.eps)) {
    fit <- tryCatch(call_mice(data, options, m, seed), error = function(condition) {
      is_from_solve <- identical(conditionCall(condition)[[1]], quote(solve.default))
      if (!is_from_solve || length(units) == 0) stop(condition)
    })
    if (!is.null(fit)) {
      return(fit)
    }
  }
  for (name in names(units)) {
    data[[name]] <- data[[name]] / units[[name]]
    if (!is.null(options$data.init)) {
      options$data.init[[name]] <- options$data.init[[name]] / units[[name]]
    }
  }
  in_original_units(call_mice(data, options, m, seed), units)
}

call_mice <- function(data, options, m, seed) {
  withCallingHandlers(
    call_on(mice::mice, data, c(list(m = m, seed = seed, printFlag = FALSE), options)),
    warning = function(condition) {
      # The events themselves are reported instead.
      if (startsWith(conditionMessage(condition), "Number of logged events")) {
        invokeRestart("muffleWarning")
      }
    },
    error = blame_column
  )
}

# An error inside a method does not say which column it was imputing; the call stack does.
blame_column <- function(condition) {
  for (frame in sys.frames()) {
    if (all(c("yname", "method") %in% ls(frame)) && !inherits(condition, "packageNotFoundError")) {
      condition$message <- sprintf(
        "%s (while imputing '%s' by method '%s')", conditionMessage(condition), frame$yname,
        frame$method
      )
      stop(condition)
    }
  }
}

# For the columns far from unit scale whose values no option refers to.
column_units <- function(data, options) {
  fitted_rows <- if (is.null(options$ignore)) TRUE else !options$ignore
  spread <- vapply(Filter(is.double, data), function(x) stats::sd(x[fitted_rows], na.rm = TRUE), 0)
  units <- 2^round(log2(spread))
  quadratic <- options$method[options$method == "quadratic"]
  text <- deparse1(list(expressions_in(options), Filter(length, options$blots), quadratic))
  is_free <- !vapply(names(units), grepl, NA, x = text, fixed = TRUE) & is.null(options$exclude)
  units[is_free & is.finite(log2(units)) & abs(log2(units)) > 6]
}

in_original_units <- function(fit, units) {
  for (name in names(units)) {
    fit$data[[name]] <- fit$data[[name]] * units[[name]]
    if (length(fit$imp[[name]])) fit$imp[[name]] <- fit$imp[[name]] * units[[name]]
    if (name %in% rownames(fit$chainMean)) {
      fit$chainMean[name, , ] <- fit$chainMean[name, , ] * units[[name]]
      fit$chainVar[name, , ] <- fit$chainVar[name, , ] * units[[name]]^2
    }
  }
  fit$rescaled <- names(units)
  fit
}
