# Passive methods, formulas and post-processing are R expressions that mice evaluates. They are
# parsed here, limited to arithmetic on the data, and rewritten to use the columns' aliases.

permitted_functions <- c(
  "~", "(", "+", "-", "*", "/", "^", ":", "%%", "%/%", "%in%", "|", "&", "!", "||", "&&",
  "<", "<=", ">", ">=", "==", "!=", "I", "c", "cbind", "abs", "sign", "sqrt", "exp", "expm1",
  "log", "log2", "log10", "log1p", "sin", "cos", "tan", "tanh", "plogis", "qlogis", "pnorm",
  "qnorm", "round", "signif", "floor", "ceiling", "trunc", "pmin", "pmax", "min", "max", "sum",
  "mean", "median", "sd", "var", "range", "quantile", "rowSums", "rowMeans", "ifelse", "is.na",
  "as.numeric", "as.integer", "as.logical", "as.character", "as.factor", "factor", "ordered",
  "levels", "interaction", "cut", "scale", "poly", "ns", "bs", "squeeze"
)
post_functions <- c("{", "<-", "=", "[", "[[", "$", "if", "length", "which", "rep", "rnorm")
# The variables of mice's sampler that its documentation offers to post-processing.
post_variables <- c("imp", "data", "where", "r", "i", "j", "k")

with_expressions <- function(options, aliases) {
  as_text <- function(text, option) {
    paste(deparse(checked_expression(text, aliases, option), width.cutoff = 500), collapse = "\n")
  }
  if (is.list(options$method)) {
    options$method <- lapply(options$method, function(method) {
      if (startsWith(trimws(method), "~")) as_text(method, "method") else method
    })
  } else if (any(grepl("~", c(options$method, options$defaultMethod)))) {
    refuse("A passive method belongs to one column: give method as a dict.")
  }
  if (!is.null(options$post)) {
    options$post <- lapply(options$post, as_text, "post")
  }
  if (!is.null(options$formulas)) {
    formulas <- lapply(options$formulas$texts, as_checked_formula, aliases)
    options$formulas <- mice::name.formulas(stats::setNames(formulas, options$formulas$names))
  }
  options
}

as_checked_formula <- function(text, aliases) {
  parsed <- checked_expression(text, aliases, "formulas")
  if (!is.call(parsed) || !identical(parsed[[1]], as.name("~")) || length(parsed) != 3) {
    refuse("formulas takes formulas such as 'y ~ a + b', not '", text, "'.")
  }
  stats::as.formula(parsed, env = asNamespace("mice"))
}

checked_expression <- function(text, aliases, option) {
  statements <- tryCatch(
    as.list(parse(text = text, keep.source = FALSE, encoding = "UTF-8")),
    error = function(condition) refuse(option, " is not valid R: ", conditionMessage(condition))
  )
  whole <- if (length(statements) == 1) statements[[1]] else as.call(c(as.name("{"), statements))
  rewrite(whole, aliases, option)
}

rewrite <- function(node, aliases, option) {
  if (is.name(node)) {
    return(rewrite_name(as.character(node), aliases, option))
  }
  if (!is.call(node)) {
    return(node)
  }
  name <- sub("^(splines|mice|stats|base)::", "", deparse1(node[[1]], backtick = FALSE))
  if (!name %in% c(permitted_functions, if (option == "post") post_functions)) {
    refuse(
      option, " calls ", name, "(), which is not allowed. Expressions are limited to arithmetic, ",
      "comparisons and common mathematical functions; compute anything else in Python."
    )
  }
  is_spline <- name %in% c("ns", "bs")
  node[[1]] <- if (is_spline) call("::", quote(splines), as.name(name)) else as.name(name)
  for (position in seq_along(node)[-1]) {
    is_empty <- identical(as.character(node[position]), "")
    if (is_empty || is.null(node[[position]])) next
    names_column <- position > 2 && (name == "$" || is.character(node[[position]])) &&
      name %in% c("[", "[[", "$")
    node[[position]] <- if (names_column) {
      column_alias(as.character(node[[position]]), aliases, option)
    } else {
      rewrite(node[[position]], aliases, option)
    }
  }
  node
}

rewrite_name <- function(name, aliases, option) {
  if (option == "post" && name %in% post_variables) {
    return(as.name(name))
  }
  if (name %in% c(".", "pi", "T", "F") && !name %in% names(aliases)) {
    return(as.name(name))
  }
  as.name(column_alias(name, aliases, option))
}

column_alias <- function(name, aliases, option) {
  if (!name %in% names(aliases)) {
    advice <- did_you_mean(name, names(aliases))
    refuse(option, " names '", name, "', which is not a column. ", advice)
  }
  aliases[[name]]
}

# The checked expressions as text, named by the column or block that each belongs to.
expressions_in <- function(options) {
  texts <- c(options$method, options$post, vapply(options$formulas, deparse1, ""))
  is_method <- seq_along(texts) <= length(options$method)
  texts[nzchar(texts) & (!is_method | startsWith(texts, "~"))]
}
