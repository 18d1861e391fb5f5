"""What every imputer provides.

An ``Imputer`` is a frozen set of options. Bound to a data set it gives an ``Engine``, which has
checked the options against the columns. An engine completes the data, or is trained on some rows
to give a ``Sampler``, which draws cells of other rows without learning from them.
"""

from __future__ import annotations

import copy
import dataclasses
import re
from abc import ABC, ABCMeta, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from mibridge.arrays import Booleans, Floats, Integers
from mibridge.data.dataset import Dataset
from mibridge.errors import InputError, MibridgeWarning, listing, suggestion, warn

_ARGUMENTS_OF_THE_CALL = {"m": "m", "seed": "seed"} | dict.fromkeys(
    ("parallel", "ncpus", "cl"), "parallel"
)


@dataclass
class Remarks:
    """Caveats gathered where the work runs, to be voiced where the user called."""

    notes: list[str] = field(default_factory=list)
    warnings: dict[str, type[MibridgeWarning]] = field(default_factory=dict)

    def note(self, text: str) -> None:
        if text not in self.notes:
            self.notes.append(text)

    def warn(self, text: str, category: type[MibridgeWarning] = MibridgeWarning) -> None:
        self.note(text)
        self.warnings[text] = category

    def add(self, other: Remarks) -> None:
        for text in other.notes:
            self.note(text)
        self.warnings |= other.warnings

    def give_warnings(self) -> None:
        for text, category in self.warnings.items():
            warn(text, category)


@dataclass(frozen=True)
class Cells:
    """The imputed cells of one column: ``values`` is (m, len(rows)), NaN where none was drawn."""

    rows: Integers
    values: Floats


@dataclass
class Completion:
    """One run of an engine. ``convergence`` has an entry for each imputation, or none."""

    cells: dict[int, Cells]
    remarks: Remarks = field(default_factory=Remarks)
    why_missing: dict[int, str] = field(default_factory=dict)
    versions: dict[str, str] = field(default_factory=dict)
    events: list[dict[str, Any]] = field(default_factory=list)
    convergence: list[dict[str, Any]] = field(default_factory=list)
    details: dict[str, Any] = field(default_factory=dict)


class Sampler(ABC):
    def __init__(self) -> None:
        self.remarks = Remarks()

    @abstractmethod
    def draw(self, rows: Dataset, wanted: Booleans, seed: int) -> Floats:
        """(wanted cells in row order, m) draws, each given the rest of its own row only."""


class Engine(ABC):
    """``informs`` lists the columns that the model uses, and ``fills`` those that it can draw.

    ``why_missing`` gives, for the other columns, the reason why their gaps stay.
    """

    def __init__(self, proper: bool | None) -> None:
        self.proper = proper
        self.informs: list[int] = []
        self.fills: list[int] = []
        self.why_missing: dict[int, str] = {}
        self.remarks = Remarks()

    def has_work(self, data: Dataset) -> bool:
        return bool(data.missing[:, self.fills].any())

    @abstractmethod
    def impute(self, data: Dataset, m: int, seeds: Sequence[int]) -> list[Completion]:
        """For each seed, a run of m imputations."""

    @abstractmethod
    def train(self, data: Dataset, m: int, seed: int) -> Sampler:
        """A sampler that gives m draws a cell."""

    def summarise(self, completion: Completion) -> None:
        """Add the remarks that depend on all the imputations together."""
        return None


class _CheckedOptions(ABCMeta):
    """Turns a misspelt option into an error with a suggestion, before ``__init__`` sees it."""

    def __call__(cls, *arguments: Any, **options: Any) -> Any:
        if not dataclasses.is_dataclass(cls):
            return super().__call__(*arguments, **options)
        fields = dataclasses.fields(cls)
        names = {_snake_case(option.name): option.name for option in fields}
        if len(arguments) > sum(not option.kw_only for option in fields):
            raise InputError(f"{cls.__name__}() takes its options by name, and no data.")
        checked = {}
        for given, value in options.items():
            if given in _ARGUMENTS_OF_THE_CALL:
                raise InputError(
                    f"{given!r} is not an option of {cls.__name__}(). Give it to the call instead: "
                    f"impute(data, {cls.__name__}(), {_ARGUMENTS_OF_THE_CALL[given]}=...)."
                )
            name = names.get(_snake_case(given))
            if name is None:
                advice = suggestion(given, names.values()) if names else "It takes none."
                raise InputError(f"{cls.__name__}() has no option {given!r}. {advice}")
            if name in checked:
                raise InputError(f"{cls.__name__}() was given {name!r} twice, in two spellings.")
            checked[name] = _detached(value)
        return super().__call__(*map(_detached, arguments), **checked)


@dataclass(frozen=True, eq=False, repr=False)
class Imputer(metaclass=_CheckedOptions):
    """Base of the imputers' specifications."""

    _name: ClassVar[str]

    @abstractmethod
    def _bind(self, data: Dataset) -> Engine: ...

    def _options(self) -> dict[str, Any]:
        """The options that differ from their defaults."""
        options = {}
        for option in dataclasses.fields(self):
            value = getattr(self, option.name)
            if not (type(value) is type(option.default) and value == option.default):
                options[option.name] = value
        return options

    def __repr__(self) -> str:
        options = ", ".join(f"{name}={_brief(value)}" for name, value in self._options().items())
        return f"{type(self).__name__}({options})"

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Imputer) or type(other) is not type(self):
            return NotImplemented
        return plain(self._options()) == plain(other._options())

    def __hash__(self) -> int:
        return hash((type(self), *self._options()))


def plain(value: Any) -> Any:
    """An option as dicts, lists and scalars."""
    if isinstance(value, pd.DataFrame):
        return plain(value.to_dict("split"))
    if isinstance(value, Mapping | pd.Series):
        return {key: plain(item) for key, item in value.items()}
    if isinstance(value, np.ndarray | np.generic | pd.Index):
        return value.tolist()
    return [plain(item) for item in value] if isinstance(value, list | tuple | set) else value


def set_aside(engine: Engine, data: Dataset, keep: Sequence[int] = ()) -> list[int]:
    """Leave out the columns that no model can use, saying why. Returns the others."""
    usable = []
    reasons: dict[str, list[int]] = {}
    for position, column in enumerate(data.columns):
        if position in keep or (data.varies[position] and not column.is_carried):
            usable.append(position)
        elif data.missing[:, position].all():
            reasons.setdefault("no value is observed", []).append(position)
        elif not column.is_carried:
            reasons.setdefault("the observed values are constant", []).append(position)
        else:
            reasons.setdefault(_WHY_CARRIED[column.kind], []).append(position)
    for reason, positions in reasons.items():
        carry_along(engine, data, positions, reason)
    return usable


def carry_along(engine: Engine, data: Dataset, positions: Sequence[int], reason: str) -> None:
    if positions:
        engine.remarks.note(f"Carried along, not modelled: {data.names(positions)} ({reason}).")
        engine.why_missing |= dict.fromkeys(positions, reason)


_WHY_CARRIED = {
    "identifier": "an identifier; convert it to float to model it as a number",
    "text": "text with too many distinct values; give it the category dtype to model it",
    "date": "dates and times are not imputed; convert to a number to model it",
}


def _snake_case(name: str) -> str:
    return re.sub(r"(?<=[a-z])(?=[A-Z])", "_", name).replace(".", "_").lower()


def _detached(value: Any) -> Any:
    """A copy, so that the specification does not change when the caller's list or frame does."""
    if pd.api.types.is_list_like(value) and not hasattr(value, "__getitem__"):
        return list(value)
    return copy.deepcopy(value)


def _brief(value: Any) -> str:
    if isinstance(value, pd.DataFrame | np.ndarray):
        return f"<{' x '.join(map(str, value.shape))} table>"
    return f"[{listing(value)}]" if isinstance(value, list) else repr(value)
