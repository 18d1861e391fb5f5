"""The main job on Amelia's freetrade data: rank imputers, impute, choose a model, pool."""

import mibridge as mi

data = mi.load_dataset("freetrade")

imputers = {
    "amelia": mi.Amelia(ts="year", cs="country", polytime=1, intercs=True),
    "mice": mi.Mice(),
    "mmg": mi.GaussianMMG(),
}
scores = mi.compare_imputers(data, imputers, seed=1)
print(scores, end="\n\n")

imputations = mi.impute(data, imputers[scores.best], m=20, seed=1)
print(imputations, end="\n\n")

models = {
    "polity": "tariff ~ polity",
    "size": "tariff ~ polity + pop + gdp.pc",
    "trend": "tariff ~ polity + pop + gdp.pc + year",
    "everything": "tariff ~ polity + pop + gdp.pc + year + intresmi + signed + fiveop + usheg",
}
choice = mi.compare_models(imputations, models)
print(choice, end="\n\n")

print(mi.pool(imputations, models[choice.best]))
