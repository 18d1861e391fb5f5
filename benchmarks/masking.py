"""Masking scores, against a rerun of mice for each masked cell."""

from collections.abc import Iterator
from functools import partial

import numpy as np

import mibridge as mi
from measuring import Ratio, correlated_frame, peak_megabytes, plain_r, seconds

SAMPLED_CELLS = 80


def ratios() -> Iterator[Ratio]:
    iris = mi.load_dataset("iris").iloc[:, :4]
    iris = iris.mask(np.random.default_rng(1).random(iris.shape) < 0.3).dropna(how="all")
    cells = int(iris.notna().to_numpy().sum())
    each, energy, error = plain_r("mice_for_each_cell", iris, SAMPLED_CELLS)
    score = partial(mi.compare_imputers, iris, ["mice"], seed=1)
    for name, parallel in (("one worker", False), ("all cores", True)):
        ours = seconds(partial(score, parallel=parallel), repeats=2)
        detail = f"{ours:.3g} s against {each * cells:.3g} s for {cells} cells"
        yield Ratio(f"mice on iris, {name}: times the reruns", each * cells / ours, 100, detail)
    our_energy = score().to_pandas()["mooen"][0] * len(iris) / cells
    detail = f"{our_energy:.3f} against {energy:.3f} +- {error:.3f} a cell"
    yield Ratio(
        "their scores: standard errors apart", abs(our_energy - energy) / error, 2, detail, True
    )

    large = correlated_frame(100_000, 20, 0.1)
    peak = peak_megabytes(
        partial(mi.compare_imputers, large, ["gaussian_em"], max_cells=None, seed=1)
    )
    yield Ratio("every cell of 100,000 x 20: peak gigabytes", peak / 1000, 2, "GaussianEM", True)
