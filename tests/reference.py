"""Plain R, run by Rscript beside the tests. Nothing here goes through mibridge's bridge."""

import json
import subprocess
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd


def rscript(code, **frames):
    """The value of ``code``, by way of JSON. Each frame becomes a data.frame of that name."""
    with tempfile.TemporaryDirectory() as folder:
        lines = [_load(name, frame, Path(folder)) for name, frame in frames.items()]
        result = Path(folder) / "result.json"
        lines.append(f"result <- local({{\n{code}\n}})")
        lines.append(
            f"jsonlite::write_json(result, '{result}', digits = I(17), dataframe = 'columns', "
            "na = 'null', auto_unbox = TRUE)"
        )
        script = Path(folder) / "script.R"
        script.write_text("\n".join(lines))
        run = subprocess.run(["Rscript", script], capture_output=True, text=True, timeout=180)
        assert run.returncode == 0, " ".join(run.stderr.split())[-700:]
        return json.loads(result.read_text())


def _load(name, frame, folder):
    path = folder / f"{name}.csv"
    frame.to_csv(path, index=False, float_format="%.17g")
    lines = [f"{name} <- read.csv('{path}', check.names = FALSE, na.strings = '')"]
    for label, column in frame.items():
        target = f"{name}[[{json.dumps(label)}]]"
        if isinstance(column.dtype, pd.CategoricalDtype):
            levels = ", ".join(json.dumps(str(level)) for level in column.cat.categories)
            ordered = str(column.cat.ordered).upper()
            lines.append(f"{target} <- factor({target}, c({levels}), ordered = {ordered})")
        elif column.dtype.kind == "b":
            lines.append(f"{target} <- as.logical({target})")
    return "\n".join(lines)


def assert_same_frames(imputations, r_frames, rtol=1e-12):
    assert len(imputations) == len(r_frames)
    for ours, theirs in zip(imputations, r_frames, strict=True):
        for label, column in ours.items():
            if column.dtype.kind in "fiu":
                expected = np.array(theirs[label], float)
                actual = column.to_numpy(float, na_value=np.nan)
                np.testing.assert_allclose(actual, expected, rtol=rtol, err_msg=label)
            else:
                assert [None if pd.isna(x) else x for x in column] == theirs[label], label


# R code that turns the frame `long`, from Imputations.long(include=True), into a mids.
AS_MIDS = "long$.id <- NULL; imp <- mice::as.mids(long); "
