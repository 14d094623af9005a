"""What each arm pays on each class."""

import numbers
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from agents.common import LARGEST, Codes, Floats, Ints, brief, clipped, unknown

_EXAMPLE = '{"pass": 0, "eat": {"e": 5, "p": [5, -35]}}'


class Payoffs(NamedTuple):
    """Arrays start with the axes (classes, arms). An arm pays one of its first ``counts`` outcomes."""

    arm_names: list[str]
    means: Floats
    outcomes: Floats
    counts: Ints

    def noise(self, rng: np.random.Generator, classes: Codes) -> Floats:
        picks = (rng.random((len(classes), 1)) * self.counts[classes]).astype(np.int64)
        paid: Floats = self.outcomes[classes[:, None], np.arange(len(self.arm_names)), picks]
        return paid - self.means[classes]


def payoff_table(given: object, classes: list[str]) -> Payoffs:
    """Read {arm: {class: payoff}}. A list holds equally likely payoffs, and one can serve all classes."""
    if not isinstance(given, Mapping) or len(given) < 2:
        raise ValueError(f"payoffs must name at least two arms, such as {_EXAMPLE}; got {brief(given)}.")
    cells = [_by_class(clipped(str(arm)), entry, classes) for arm, entry in given.items()]
    counts = np.array([[len(cell) for cell in arm] for arm in cells]).T
    outcomes = np.zeros((*counts.shape, counts.max()))
    for (code, arm), count in np.ndenumerate(counts):
        outcomes[code, arm, :count] = cells[arm][code]
    return Payoffs([str(arm) for arm in given], outcomes.sum(axis=2) / counts, outcomes, counts)


def _by_class(arm: str, entry: object, classes: list[str]) -> list[list[float]]:
    if isinstance(entry, Mapping):
        named = {_name(key, classes): value for key, value in entry.items()}
    else:
        named = dict.fromkeys(classes, entry)
    for name in named:
        if name not in classes:
            raise ValueError(f"payoffs of arm {arm!r}: " + unknown("class", name, classes))
    cells = []
    for name in classes:
        if name not in named:
            raise ValueError(f"payoffs of arm {arm!r} lack the class {name!r}. Give one for every class.")
        values = list(named[name]) if isinstance(named[name], list | tuple | np.ndarray) else [named[name]]
        are_finite = all(isinstance(value, numbers.Real) and abs(float(value)) <= LARGEST for value in values)
        if not values or not are_finite:
            raise ValueError(
                f"payoffs of arm {arm!r} on class {name!r} must be a finite number, or a list of equally "
                f"likely ones; got {brief(named[name])}."
            )
        cells.append(values)
    return cells


def _name(key: object, classes: list[str]) -> str:
    return str(key) if str(key) in classes else str(key).removesuffix(".0")
