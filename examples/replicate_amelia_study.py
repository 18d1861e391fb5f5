"""Does an Amelia study's choice of model survive more imputations and the corrected criteria?"""

import dataclasses
import tempfile
from pathlib import Path

import numpy as np

import mibridge as mi

MODELS = {
    "size": "tariff ~ polity + pop + gdp.pc",
    "trend": "tariff ~ polity + pop + gdp.pc + year",
    "pressure": "tariff ~ polity + pop + gdp.pc + year + intresmi + signed + fiveop + usheg",
}

# A stand-in for a replication archive: an amelia object with five imputations, in an .rds file.
with tempfile.TemporaryDirectory() as archive:
    original = mi.Amelia(ts="year", cs="country", polytime=1)
    mi.impute(mi.load_dataset("freetrade"), original, m=5, seed=1).save(Path(archive, "study.rds"))
    study = mi.load_imputations(Path(archive, "study.rds"))

# The study chose by the mean of five AICs. For a complete frame, compare_models gives plain AIC.
tables = [mi.compare_models(frame, MODELS).to_pandas().set_index("model") for frame in study]
published = min(MODELS, key=lambda name: np.mean([table["aic"][name] for table in tables]))

# The object holds both its specification and its incomplete data.
print(study.imputer, end="\n\n")

rivals = {
    "study": study.imputer,
    "by_country": dataclasses.replace(study.imputer, intercs=True),
    "mmg": mi.GaussianMMG(),
}
print(mi.compare_imputers(study.data, rivals, seed=1), end="\n\n")

choice = mi.compare_models(mi.impute(study.data, study.imputer, m=100, seed=1), MODELS)
print(choice, end="\n\n")
verdict = "survives" if choice.best == published else "does not survive"
print(f"The study's choice, {published!r}, {verdict}.")
