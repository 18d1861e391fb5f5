# Lint every R file in the project, and fail if there is anything to say.

files <- list.files(c("r_scripts", "scripts", "examples", "benchmarks"), "[.]R$",
  recursive = TRUE, full.names = TRUE
)
# The engines call one another, so the usage linter must see them all.
for (file in grep("^r_scripts/(engines|mibridge/R)/", files, value = TRUE)) source(file)
linters <- lintr::linters_with_defaults(line_length_linter = lintr::line_length_linter(100))
# Newer than Debian 12's lintr, or gone from Debian 13's: one style has to pass on both.
linters[c("indentation_linter", "cyclocomp_linter", "return_linter")] <- NULL
found <- unlist(lapply(files, lintr::lint, linters = linters), recursive = FALSE)
for (lint in found) print(lint)
cat(length(files), "R files,", length(found), "lints\n")
quit(status = length(found) > 0)
