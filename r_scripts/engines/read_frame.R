# The data frame in an R file, and the value labels that haven left on its columns.

read_frame <- function(path, most_cells, name = NULL) {
  is_table <- function(object) is.data.frame(object) || (is.matrix(object) && is.atomic(object))
  object <- pick_object(path, name, is_table, "data frame")
  if (is.data.frame(object)) {
    # No method of a tibble or a data.table is needed, nor is its package.
    class(object) <- "data.frame"
  }
  if (prod(dim(object)) > most_cells) {
    limit <- format(most_cells, big.mark = ",", scientific = FALSE)
    refuse("'", basename(path), "' is past the limit of ", limit, " cells.")
  }
  frame <- unclass(as_plain_frame(object, basename(path)))
  labels <- lapply(unname(frame), usable_labels)
  frame[] <- lapply(frame, without_declared_missing)
  class(frame) <- "data.frame"
  list(frame = frame, labels = labels)
}

has_value_labels <- function(column) {
  inherits(column, c("haven_labelled", "labelled")) && !is.factor(column)
}

is_declared_missing <- function(values, column) {
  declared <- is.na(values) | values %in% attr(column, "na_values", exact = TRUE)
  span <- attr(column, "na_range", exact = TRUE)
  if (is.null(span)) declared else declared | (values >= span[1] & values <= span[2])
}

usable_labels <- function(column) {
  labels <- attr(column, "labels", exact = TRUE)
  if (!has_value_labels(column) || is.null(names(labels))) {
    return(NULL)
  }
  labels[!is_declared_missing(labels, column)]
}

without_declared_missing <- function(column) {
  if (inherits(column, "POSIXlt")) {
    return(as.POSIXct(column))
  }
  if (!has_value_labels(column) || inherits(column, c("Date", "POSIXct", "difftime"))) {
    return(column)
  }
  values <- as.vector(unclass(column))
  replace(values, is_declared_missing(values, column), NA)
}
