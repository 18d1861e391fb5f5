# Real amelia and mids objects, which need nothing but Amelia or mice to be used.

# `cells` lists each imputed column's number, its rows, and its values one imputation after another.
save_imputations <- function(path, kind, data, cells, m, details, record) {
  saved <- list(record = record, data = data)
  attr(data, "pandas") <- NULL
  build <- if (kind == "amelia") as_amelia else as_mids
  object <- build(data, cells, m, details)
  attr(object, "mibridge") <- saved
  saveRDS(object, path)
}

imputed_in <- function(cell, k) {
  cell$values[(k - 1) * length(cell$rows) + seq_along(cell$rows)]
}

as_amelia <- function(data, cells, m, details) {
  options <- c(details$options[names(details$options) != "incheck"], incheck = FALSE, p2s = 0)
  prepared <- call_on(amelia_preparation(), data, options)
  completed <- lapply(seq_len(m), function(k) {
    for (cell in cells) data[[cell$column]][cell$rows] <- imputed_in(cell, k)
    data
  })
  theta <- details$theta
  size <- nrow(theta) - 1
  names <- prepared$theta.names
  structure(class = "amelia", list(
    imputations = structure(completed, names = paste0("imp", seq_len(m)), class = c("mi", "list")),
    m = m,
    missMatrix = prepared$missMatrix,
    overvalues = prepared$overvalues,
    theta = theta,
    mu = matrix(theta[-1, 1, ], size, m, dimnames = list(names, NULL)),
    covMatrices = array(theta[-1, -1, ], c(size, size, m), list(names, names, NULL)),
    code = 1,
    message = "Normal EM convergence.",
    iterHist = lapply(details$histories, function(history) if (nrow(history)) history else NA),
    arguments = structure(prepared$archv, class = c("ameliaArgs", "list")),
    orig.vars = names(data)
  ))
}

# mice.mids() evaluates `post`. This keeps it from going on with a model other than the one used.
no_more <- "stop('This mids lacks part of its imputation model. Impute again with a larger maxit.')"

# Assembled rather than run, since mice() refuses some names and columns that a mids can hold.
as_mids <- function(data, cells, m, details) {
  names <- names(data)
  where <- is.na(data)
  dimnames(where) <- dimnames(data)
  for (cell in cells) where[cell$rows, cell$column] <- TRUE
  imp <- lapply(seq_along(data), function(j) {
    cell <- Find(function(cell) cell$column == j, cells)
    rows <- which(where[, j])
    columns <- lapply(seq_len(m), function(k) {
      if (is.null(cell)) data[[j]][rows] else imputed_in(cell, k)[match(rows, cell$rows)]
    })
    structure(columns, names = seq_len(m), row.names = rownames(data)[rows], class = "data.frame")
  })
  blocks <- mice::make.blocks(names)
  predictors <- matrix(details$predictors, length(names), dimnames = list(names, names))
  mean <- chains_of(details$mean, imp, names, m, mean)
  object <- list(
    data = data, imp = stats::setNames(imp, names), m = m, where = where, blocks = blocks,
    call = quote(mice()), nmis = colSums(is.na(data)),
    method = stats::setNames(details$method, names), predictorMatrix = predictors,
    visitSequence = names, formulas = sapply(names, formula_for, predictors, simplify = FALSE),
    post = stats::setNames(rep(if (details$continuable) "" else no_more, length(names)), names),
    blots = sapply(names, function(name) list(), simplify = FALSE), ignore = logical(nrow(data)),
    seed = if (is.null(details$seed)) NA else details$seed, iteration = ncol(mean),
    lastSeedValue = seed_state(details$seed), chainMean = mean,
    chainVar = chains_of(details$variance, imp, names, m, stats::var), loggedEvents = NULL,
    version = utils::packageVersion("mice"), date = Sys.Date()
  )
  if ("calltype" %in% names(formals(mice::mice))) {
    object$calltype <- stats::setNames(rep("pred", length(names)), names)
  }
  structure(object, class = "mids")
}

# An imputer without chains gets one iteration: the moments of what it imputed.
chains_of <- function(chains, imp, names, m, moment) {
  if (is.null(chains)) {
    of_values <- function(values) {
      if (is.character(values) || !length(values)) NA_real_ else moment(as.numeric(values))
    }
    moments <- vapply(imp, function(frame) vapply(frame, of_values, 0), numeric(m))
    chains <- array(t(moments), c(length(names), 1, m))
  }
  dimnames(chains) <- list(names, seq_len(ncol(chains)), paste("Chain", seq_len(m)))
  chains
}

# Built from symbols, so that no name is ever parsed.
formula_for <- function(name, predictors) {
  terms <- lapply(colnames(predictors)[predictors[name, ] != 0], as.name)
  right <- if (length(terms)) Reduce(function(sum, term) call("+", sum, term), terms) else 1
  structure(call("~", as.name(name), right), class = "formula", .Environment = globalenv())
}

seed_state <- function(seed) {
  set.seed(if (is.null(seed)) 1 else seed)
  get(".Random.seed", globalenv())
}
