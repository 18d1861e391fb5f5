# mice: build its arguments, run it, and return the imputed cells.

mice_impute <- function(data, aliases, options, m, seeds) {
  job <- mice_job(data, aliases, options)
  runs <- lapply(seeds, function(seed) {
    fit <- run_mice(job$data, job$options, m, seed)
    imputed <- unname(which(colSums(fit$where) > 0))
    methods <- column_methods(fit)
    list(
      m = m,
      cells = lapply(imputed, function(column) mice_cells(fit, column)),
      methods = methods,
      predictors = column_predictors(fit, is.null(job$options$formulas)),
      rescaled = as.character(fit$rescaled),
      events = logged_events(fit),
      traces = mice_traces(fit, names(data)[imputed]),
      misordered = misordered_for_polr(job$data[names(methods)[methods == "polr"]])
    )
  })
  list(runs = runs, versions = versions_used("mice"))
}

mice_cells <- function(fit, column) {
  rows <- unname(which(fit$where[, column]))
  original <- fit$data[[column]]
  in_codes <- function(values) {
    if (is.factor(original)) match(as.character(values), levels(original)) - 1 else values
  }
  drawn <- as.numeric(unlist(lapply(fit$imp[[names(fit$data)[column]]], in_codes)))
  values <- matrix(if (length(drawn)) drawn else NA_real_, length(rows), fit$m)
  list(column = column, rows = rows, values = values)
}

# For each column, an (iterations, m) matrix of its imputed values' means, and one of variances.
mice_traces <- function(fit, columns) {
  traced <- intersect(columns, rownames(fit$chainMean))
  lapply(list(mean = fit$chainMean, variance = fit$chainVar), function(chains) {
    sapply(traced, function(name) matrix(chains[name, , ], ncol = fit$m), simplify = FALSE)
  })
}

column_methods <- function(fit) {
  methods <- rep(unname(fit$method), lengths(fit$blocks))
  as.list(stats::setNames(methods, unlist(fit$blocks)))
}

column_predictors <- function(fit, by_matrix) {
  of_block <- function(name) {
    has_formula <- !by_matrix && !is.null(fit$formulas[[name]])
    used <- if (has_formula) {
      all.vars(fit$formulas[[name]])
    } else {
      colnames(fit$predictorMatrix)[fit$predictorMatrix[name, ] != 0]
    }
    union(used, fit$blocks[[name]])
  }
  predictors <- rep(lapply(names(fit$blocks), of_block), lengths(fit$blocks))
  stats::setNames(predictors, unlist(fit$blocks))
}

logged_events <- function(fit) {
  log <- fit$loggedEvents
  if (is.null(log)) {
    return(NULL)
  }
  c(lapply(log[c("it", "im")], as.numeric), lapply(log[c("dep", "meth", "out")], as.character))
}

# Some versions of mice re-sort the levels while they add pseudo-observations for polr.
misordered_for_polr <- function(columns) {
  probe <- ordered(c("b", "a", NA, NA), levels = c("b", "a"))
  augmented <- mice:::augment(probe, !is.na(probe), cbind(x = 1:4), is.na(probe))
  if (identical(levels(augmented$y), levels(probe))) {
    return(character())
  }
  out_of_order <- function(column) {
    used <- levels(droplevels(column))
    is.ordered(column) && is.unsorted(used) && is.unsorted(rev(used))
  }
  as.character(names(Filter(out_of_order, columns)))
}

# The data and the arguments as mice() takes them.
mice_job <- function(data, aliases, options) {
  loadNamespace("mice")
  aliases <- unlist(aliases)
  options <- with_expressions(options, aliases)
  if (!is.null(options$data.init)) {
    options$data.init <- frame_from_codes(options$data.init, data)
  }
  if (!is.null(options$predictorMatrix)) {
    clusters <- colSums(options$predictorMatrix == -2) > 0
    data[clusters] <- lapply(data[clusters], function(x) if (is.factor(x)) as.integer(x) else x)
  }
  options <- with_full_vectors(options, data)
  check_methods(c(options$method, options$defaultMethod))
  # An expression may refer to a level by its name.
  mentions <- paste(names(expressions_in(options)), expressions_in(options))
  for (name in names(Filter(is.factor, data))) {
    if (any(grepl(name, mentions, fixed = TRUE))) {
      check_levels_are_words(data[[name]], name, options$method)
    } else {
      levels(data[[name]]) <- neutral_levels(levels(data[[name]]))
      if (!is.null(options$data.init)) levels(options$data.init[[name]]) <- levels(data[[name]])
    }
  }
  list(data = data, options = options)
}

# mice pastes level names into formulas, and its draws depend on how the names sort. These sort
# as the originals do, and end in the level's position so that messages can be translated back.
neutral_levels <- function(levels) {
  sprintf("lev%07dat%d_", order(order(levels)), seq_along(levels))
}

check_levels_are_words <- function(column, name, methods) {
  if (any(grepl("^2l|Impute$", methods)) && !all(grepl("^[[:alnum:]._]+$", levels(column)))) {
    refuse(
      "A multilevel method needs the levels of '", name, "' to be plain words, because an ",
      "expression uses that column."
    )
  }
}

frame_from_codes <- function(codes, like) {
  like[] <- lapply(seq_along(like), function(j) {
    if (!is.factor(like[[j]])) {
      return(codes[, j])
    }
    factor(codes[, j] + 1, seq_len(nlevels(like[[j]])), levels(like[[j]]),
      ordered = is.ordered(like[[j]])
    )
  })
  like
}

# Python names only the columns that differ from mice's defaults; mice wants them all.
with_full_vectors <- function(options, data) {
  blocks <- if (!is.null(options$blocks)) {
    options$blocks
  } else if (!is.null(options$formulas)) {
    mice::construct.blocks(options$formulas, options$predictorMatrix)
  } else {
    mice::make.blocks(data)
  }
  # mice finds its defaults with an R call for every cell, in every run. Two rows give the same.
  shapes_methods <- c("method", "defaultMethod", "blocks", "formulas", "predictorMatrix")
  if (is.list(options$method) || !any(shapes_methods %in% names(options))) {
    top <- utils::head(data, 2)
    everywhere <- mice::make.where(top, "all")
    arguments <- list(where = everywhere, blocks = blocks, defaultMethod = options$defaultMethod)
    method <- call_on(mice::make.method, top, Filter(Negate(is.null), arguments))
    options$method <- overlay(method, unlist(options$method), "method", names(data))
  }
  if (!is.null(options$post)) {
    options$post <- overlay(mice::make.post(data), unlist(options$post), "post", names(data))
  }
  if (!is.null(options$blots)) {
    options$blots <- overlay(mice::make.blots(data, blocks), options$blots, "blots", names(data))
  }
  options
}

overlay <- function(defaults, given, option, columns) {
  strays <- intersect(setdiff(names(given), names(defaults)), columns)
  if (length(strays)) {
    refuse(
      option, " names '", strays[1], "', which has no block or formula of its own. Name its ",
      "block, or give it one."
    )
  }
  known <- intersect(names(given), names(defaults))
  defaults[known] <- given[known]
  defaults
}

check_methods <- function(methods) {
  exported <- grep("^mice[.]impute[.]", getNamespaceExports("mice"), value = TRUE)
  known <- sub("mice.impute.", "", exported, fixed = TRUE)
  unknown <- setdiff(methods[!startsWith(as.character(methods), "~")], c("", known))
  if (length(unknown)) {
    refuse("mice has no method '", unknown[1], "'. ", did_you_mean(unknown[1], known))
  }
}
