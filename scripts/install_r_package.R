# Install the R package where this user may write.

library <- .libPaths()[1]
if (file.access(library, 2) != 0) {
  library <- path.expand(strsplit(Sys.getenv("R_LIBS_USER"), .Platform$path.sep)[[1]][1])
  dir.create(library, recursive = TRUE, showWarnings = FALSE)
}
quit(status = system2(
  file.path(R.home("bin"), "R"), c("CMD", "INSTALL", "-l", shQuote(library), "r_scripts/mibridge")
))
