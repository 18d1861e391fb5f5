# Does an Amelia study's choice of model survive more imputations and the corrected criteria?

library(mibridge)

# The study: five imputations, and the model with the least mean AIC. With a replication archive,
# read its amelia object instead.
data(freetrade, package = "Amelia")
set.seed(1)
study <- Amelia::amelia(freetrade, m = 5, ts = "year", cs = "country", polytime = 1, p2s = 0)
models <- list(
  size = tariff ~ polity + pop + gdp.pc,
  trend = tariff ~ polity + pop + gdp.pc + year,
  pressure = tariff ~ polity + pop + gdp.pc + year + intresmi + signed + fiveop + usheg
)
mean_aic <- sapply(models, function(model) {
  mean(sapply(study$imputations, function(frame) AIC(lm(model, frame))))
})
published <- names(which.min(mean_aic))

# The object holds both its specification and its incomplete data.
specification <- mi_imputer(study)
str(unclass(specification))
incomplete <- study$imputations[[1]]
incomplete[study$missMatrix] <- NA

rivals <- list(
  study = specification, by_country = mi_imputer(study, intercs = TRUE), mmg = mi_mmg()
)
print(mi_compare_imputers(incomplete, rivals, seed = 1)[c("imputer", "mooen", "delta", "delta_se")])

rerun <- mi_impute(incomplete, specification, m = 100, seed = 1)
choice <- mi_compare_models(rerun, models)
print(choice[c("model", "aic", "aic_corrected", "delta", "delta_mcse", "weight")])
verdict <- if (attr(choice, "best") == published) "survives" else "does not survive"
cat(sprintf("The study's choice, '%s', %s.\n", published, verdict))
