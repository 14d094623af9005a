"""From an agent's probabilities to a draw whose propensity is known."""

import contextlib
import marshal
import numbers
import warnings
import zlib
from collections.abc import Iterable
from typing import Any

import numpy as np

from agents import Agent
from agents.common import Bools, Floats, Ints, allocating_kernel, brief, kernel
from hcsa_gym.data.features.rounds import Rounds
from hcsa_gym.offline.policy.asking import best_guesses, in_blocks, probabilities_for

_CHECKED_ROWS, _DIGESTED_ROWS = 30, 10_000
_ONE = 1 + 1e-12  # with room for rounding


def checked_floor(given: Any, offered: int = 0) -> float:
    """As a float, if so many arms can each have it."""
    if type(given) is not float and (isinstance(given, bool) or not isinstance(given, numbers.Real)):
        raise ValueError(f"floor must be a chance, such as 0.05; got {brief(given)}.")
    floor = float(given)
    if not floor >= 0:
        raise ValueError(f"floor must be at least 0, got {floor}.")
    if offered * floor > _ONE:
        raise ValueError(
            f"floor={floor:g} is too high for {offered:,} arm(s) on offer, whose chances must add up to 1. "
            f"Give at most 1/{offered}, which is uniform play."
        )
    return floor


def apply_floor(probabilities: Floats, masks: Bools, floor: Any) -> None:
    """Raise each arm on offer to the floor, in place. The others pay by what they have above it."""
    if too_many := _raise_to_floor(probabilities, masks, checked_floor(floor)):
        checked_floor(floor, too_many)


@kernel
def _raise_to_floor(probabilities: Floats, masks: Bools, floor: float) -> int:
    """Returns the size of an offer that is too large for the floor, or 0."""
    for row, chances in enumerate(probabilities):
        offered, above = 0, 0.0
        for arm in range(len(chances)):
            offered += masks[row, arm]
            chances[arm] = max(chances[arm] - floor, 0.0) if masks[row, arm] else 0.0
            above += chances[arm]
        if offered * floor > _ONE:
            return offered
        spare = max(1 - offered * floor, 0.0)
        for arm in range(len(chances)):
            if masks[row, arm]:
                chances[arm] = floor + spare * (chances[arm] / above if above else 1 / offered)
    return 0


@kernel
def drawn_arm(chances: Floats, uniform: float) -> int:
    """The one in whose share of 0 to 1 the number lies. It is never an arm with no chance."""
    last = 0
    for arm, chance in enumerate(chances):
        if chance > 0:
            last, uniform = arm, uniform - chance
            if uniform < 0:
                break
    return last


@allocating_kernel
def drawn_arms(probabilities: Floats, uniforms: Floats) -> Ints:
    """The same for many rows."""
    arms = np.empty(len(uniforms), np.int64)
    for row, chances in enumerate(probabilities):
        arms[row] = drawn_arm(chances, uniforms[row])
    return arms


def shifted_by_row(uniform: float, cells: Iterable[Any]) -> float:
    """Still uniform. Copies of a policy that start from one file so draw differently for different rows."""
    try:
        content = marshal.dumps(list(cells), 2)  # the last version in which equal values give equal bytes
    except ValueError:
        content = repr([cell for cell in cells if isinstance(cell, str | int | float)]).encode(
            errors="replace"
        )
    return (uniform + zlib.crc32(content) / 2**32) % 1


def digest_of(rounds: Rounds) -> int:
    """To the same end, for rows that are no dict."""
    arrays = [array for side in rounds.files_features() for array in (side.numbers, side.ones)]
    return zlib.crc32(b"".join(array[:_DIGESTED_ROWS].tobytes() for array in arrays))


def warn_of_repeated_trial(agent: Agent, rounds: Rounds, arms: Ints) -> None:
    """An agent that does not draw its arm learns nothing between rows, so it may make one trial in all."""
    if len(arms) < _CHECKED_ROWS:
        return
    rows = np.linspace(0, len(arms) - 1, _CHECKED_ROWS).astype(int)
    with contextlib.suppress(NotImplementedError):
        trials = rows[arms[rows] != in_blocks(best_guesses, agent, rounds, rows)]
        if 2 * len(trials) > len(rows) and all(
            probabilities_for(agent, rounds, row[None])[0, arms[row]] == 1 for row in trials
        ):
            warnings.warn(
                "In most of these rows the agent tries another arm than its best guess, and it will until "
                "update tells it more. Choose in smaller batches, or give explore=False.",
                stacklevel=3,
            )
