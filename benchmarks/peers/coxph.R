# A Cox model with survival::coxph. Reading the file is not timed.
library(survival)
d <- data.table::fread(commandArgs(TRUE)[1])
seconds <- system.time(fit <- coxph(Surv(start, stop, ill) ~ ., d))[["elapsed"]]
cells <- data.frame(names(coef(fit)), 0, unname(coef(fit)))
cat(jsonlite::toJSON(list(seconds = seconds, cells = cells), dataframe = "values", auto_unbox = TRUE, digits = NA), "\n")
