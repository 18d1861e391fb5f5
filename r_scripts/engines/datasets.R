# Example data from the installed packages.

read_dataset <- function(name, packages) {
  known <- character()
  for (package in packages) {
    if (!nzchar(system.file(package = package))) {
      if (length(packages) == 1) loadNamespace(package)
      next
    }
    # An item is listed as "object", or as "object (file)" when a file holds several.
    items <- utils::data(package = package)$results[, "Item"]
    objects <- sub(" .*", "", items)
    if (name %in% objects) {
      file <- gsub(".*\\(|\\)", "", items[match(name, objects)])
      found <- new.env()
      utils::data(list = file, package = package, envir = found)
      return(as_plain_frame(found[[name]], name))
    }
    known <- c(known, objects)
  }
  refuse(
    "There is no data set '", name, "' in the installed R packages among ", toString(packages),
    ". ", if (length(known)) did_you_mean(name, known), " Name another package with package=."
  )
}

as_plain_frame <- function(object, name) {
  if (!is.data.frame(object) && !is.matrix(object)) {
    refuse("'", name, "' is an R ", class(object)[1], ", not a data frame.")
  }
  frame <- as.data.frame(object)
  if (identical(rownames(frame), as.character(seq_len(nrow(frame))))) {
    rownames(frame) <- NULL
  }
  frame
}
