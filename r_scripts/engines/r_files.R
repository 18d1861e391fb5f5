# The objects in an .rds or .RData file.

# A named list. An .rds file holds one object, which is named "".
objects_in_file <- function(path) {
  connection <- gzfile(path, "rb")
  is_workspace <- identical(readBin(connection, "raw", 2), charToRaw("RD"))
  close(connection)
  unreadable <- function(condition) {
    refuse("'", basename(path), "' is not a readable R data file: ", conditionMessage(condition))
  }
  if (!is_workspace) {
    return(stats::setNames(list(tryCatch(readRDS(path), error = unreadable)), ""))
  }
  workspace <- new.env()
  tryCatch(load(path, workspace), error = unreadable)
  as.list(workspace, sorted = TRUE)
}

# The one object that `is_wanted` accepts, or the one called `name`.
pick_object <- function(path, name, is_wanted, what) {
  objects <- objects_in_file(path)
  wanted <- names(Filter(is_wanted, objects))
  file <- paste0("'", basename(path), "'")
  if (length(wanted) == 0) {
    classes <- vapply(objects, function(object) class(object)[1], "")
    refuse(file, " holds no ", what, ", only: ", toString(unique(classes), width = 80), ".")
  }
  if (is.null(name) && length(wanted) == 1) {
    return(objects[[match(wanted, names(objects))]])
  }
  if (identical(wanted, "")) {
    refuse(file, " holds a single object, so name= does not apply.")
  }
  if (is.null(name) || !name %in% wanted) {
    refuse("Choose the ", what, " in ", file, " with name=, from: ", toString(wanted), ".")
  }
  objects[[name]]
}
