"""Train one imputer on the other folds, and score its draws on one fold."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np

from mibridge.arguments import child_seeds
from mibridge.arrays import Booleans, Floats, Integers
from mibridge.data.dataset import Dataset
from mibridge.errors import MibridgeError, SetupError, TimeLimitError
from mibridge.imputers.protocol import Engine, Remarks, Sampler
from mibridge.masking import scores
from mibridge.masking.cells import Masks, Scheme
from mibridge.stopping import check_stop

# Bounds the masked copies held at once. An R imputer is called once for each such chunk.
_NUMBERS_A_CHUNK = 4_000_000


@dataclass(frozen=True)
class Rules:
    """What is the same for every imputer and fold. ``scale`` is NaN for categories."""

    scheme: Scheme
    scorable: Booleans
    scale: Floats
    draws: int
    estimator: str
    loss: str

    @property
    def draws_needed(self) -> int:
        return self.draws * (2 if self.estimator == "paper" else 1)


@dataclass
class CellScores:
    """(rows, columns) arrays. Losses add over a cell's masks; its rank is from one of them."""

    moo: Floats
    mooen: Floats
    rank: Floats
    weight: Floats
    undrawn: Booleans
    remarks: Remarks = field(default_factory=Remarks)

    @classmethod
    def empty(cls, shape: tuple[int, int]) -> CellScores:
        zeros = np.zeros(shape)
        return cls(zeros, zeros.copy(), np.full(shape, np.nan), zeros.copy(), zeros.astype(bool))

    def put(self, rows: Integers, part: CellScores) -> None:
        for name in ("moo", "mooen", "rank", "weight", "undrawn"):
            getattr(self, name)[rows] = getattr(part, name)
        self.remarks.add(part.remarks)


def score_fold(
    engine: Engine, data: Dataset, in_fold: Booleans, held_out: Integers, rules: Rules, seed: int
) -> CellScores | str:
    """The scores of the ``held_out`` rows, or the reason why the imputer failed."""
    training = data.take(~in_fold)
    copies = max(1, rules.scheme.copies_a_row(int(rules.scorable.sum())))
    size = len(held_out) * copies * (len(data.columns) + rules.draws_needed * rules.scheme.most)
    chunks = np.array_split(
        np.arange(len(held_out)), min(len(held_out), -(-size // _NUMBERS_A_CHUNK))
    )
    training_seed, *chunk_seeds = child_seeds(seed, 1 + len(chunks))
    result = CellScores.empty((len(held_out), len(data.columns)))
    try:
        sampler = engine.train(training, rules.draws_needed, training_seed)
        for chunk, chunk_seed in zip(chunks, chunk_seeds, strict=True):
            check_stop()
            rows = data.take(held_out[chunk])
            result.put(chunk, _score_rows(engine, sampler, training, rows, rules, chunk_seed))
    except (TimeLimitError, SetupError):
        raise
    except MibridgeError as error:
        return str(error)
    result.remarks.add(sampler.remarks)
    return result


def _score_rows(
    engine: Engine, sampler: Sampler, training: Dataset, rows: Dataset, rules: Rules, seed: int
) -> CellScores:
    masks_seed, draws_seed, stand_in_seed = child_seeds(seed, 3)
    rng = np.random.default_rng(masks_seed)
    masks = rules.scheme.masks(~rows.missing, rules.scorable, rng)
    drawable = np.isin(np.arange(len(rows.columns)), engine.fills)
    wanted = masks.scored & drawable
    draws = np.full((masks.scored.sum(), rules.draws_needed), np.nan)
    if wanted.any():
        asked = wanted.any(axis=1)
        copies = rows.take(masks.rows[asked]).hiding(masks.hidden[asked])
        draws[wanted[masks.scored]] = sampler.draw(copies, wanted[asked], draws_seed)
    undrawn = np.asarray(~np.isfinite(draws).all(axis=1))
    _stand_in(draws, undrawn, np.nonzero(masks.scored)[1], training, stand_in_seed)
    return tally(rows.values, masks, draws, undrawn, rules, rng)


def _stand_in(
    draws: Floats, undrawn: Booleans, columns: Integers, training: Dataset, seed: int
) -> None:
    """A cell that the imputer did not draw is scored on random values of its column."""
    rng = np.random.default_rng(seed)
    for j in np.unique(columns[undrawn]):
        cells, donors = undrawn & (columns == j), training.observed(j)
        draws[cells] = rng.choice(donors if len(donors) else [0.0], draws[cells].shape)


def tally(
    truths: Floats,
    masks: Masks,
    draws: Floats,
    undrawn: Booleans,
    rules: Rules,
    rng: np.random.Generator,
) -> CellScores:
    copy, columns = np.nonzero(masks.scored)
    cells, weights = (masks.rows[copy], columns), masks.weights[copy]
    categorical = np.isnan(rules.scale[columns])
    unit = np.where(categorical, 1.0, rules.scale[columns])
    # Errors rather than values, so that a large mean costs no digits.
    errors = (draws - truths[cells][:, None]) / unit[:, None]
    first, second = errors[:, : rules.draws], errors[:, rules.draws :]
    zero, uniform = np.zeros(len(errors)), rng.random(len(errors))
    is_paper = rules.estimator == "paper"
    moo, mooen = np.empty((2, len(errors)))
    rank = scores.normalised_rank(zero, first, uniform)
    for is_category in (False, True):
        part = categorical == is_category
        loss = "zero_one" if is_category else rules.loss
        moo[part] = scores.mean_loss(zero[part], first[part], loss)
        other = second[part] if is_paper else None
        mooen[part] = scores.energy_score(zero[part], first[part], is_category, other)
        if is_paper and not is_category:
            rank[part] = scores.normalised_rank(zero[part], first[part], None)
    result = CellScores.empty(truths.shape)
    for total, values in ((result.moo, moo), (result.mooen, mooen), (result.weight, 1.0)):
        np.add.at(total, cells, weights * values)
    np.logical_or.at(result.undrawn, cells, undrawn)
    shuffled = rng.permutation(len(rank))  # the last write wins, so this picks a mask at random
    result.rank[cells[0][shuffled], cells[1][shuffled]] = rank[shuffled]
    return result
