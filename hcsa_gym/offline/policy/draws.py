"""A policy's draws: from an agent's chances to an arm whose propensity is known, in any thread or process."""

import contextlib
import marshal
import numbers
import os
import secrets
import threading
import warnings
import weakref
import zlib
from collections.abc import Iterable
from typing import Any

import numpy as np

from agents import Agent
from agents.common import Bools, Floats, Ints, allocating_kernel, brief, kernel, seeds_for
from hcsa_gym.data.features.rounds import Rounds
from hcsa_gym.loop.adapter import Adapter, in_pieces

_CHECKED_ROWS, _DIGESTED_ROWS = 30, 10_000
_ONE = 1 + 1e-12  # with room for rounding
_LOCKS: "weakref.WeakSet[PolicyLock]" = weakref.WeakSet()
_HELD: list["PolicyLock"] = []  # during a fork
_REGISTRY = threading.RLock()
_process = secrets.randbits(64)  # unlike a process id, it never recurs


def checked_floor(given: object, offered: int = 0) -> float:
    """Return the floor as a float, if so many arms can each have it."""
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


def apply_floor(probabilities: Floats, masks: Bools, floor: object) -> None:
    """Raise each arm on offer to the floor, in place. The others pay by what they have above it."""
    if too_many := _raise_to_floor(probabilities, masks, checked_floor(floor)):
        checked_floor(floor, too_many)


@kernel
def _raise_to_floor(probabilities: Floats, masks: Bools, floor: float) -> int:
    """Apply the floor, and return the size of an offer that is too large for it, or 0."""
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
    """Return the arm in whose share of 0 to 1 the number lies. It is never one with no chance."""
    last = 0
    for arm, chance in enumerate(chances):
        if chance > 0:
            last, uniform = arm, uniform - chance
            if uniform < 0:
                break
    return last


@allocating_kernel
def drawn_arms(probabilities: Floats, uniforms: Floats) -> Ints:
    """Return ``drawn_arm`` for each of many rows."""
    arms = np.empty(len(uniforms), np.int64)
    for row, chances in enumerate(probabilities):
        arms[row] = drawn_arm(chances, uniforms[row])
    return arms


def shifted_by_row(uniform: float, cells: Iterable[Any]) -> float:
    """Shift a uniform number by a row's cells, so that copies of a policy draw differently for other rows."""
    try:
        content = marshal.dumps(list(cells), 2)  # the last version in which equal values give equal bytes
    except ValueError:
        plain = [cell for cell in cells if isinstance(cell, str | int | float)]
        content = repr(plain).encode(errors="replace")
    return (uniform + zlib.crc32(content) / 2**32) % 1


def digest_of(rounds: Rounds) -> int:
    """Return a number that does for rounds what ``shifted_by_row`` does for a dict."""
    arrays = [array for side in rounds.files_features() for array in (side.numbers, side.ones)]
    return zlib.crc32(b"".join(array[:_DIGESTED_ROWS].tobytes() for array in arrays))


def warn_of_repeated_trial(adapter: Adapter, rounds: Rounds, arms: Ints) -> None:
    """An agent that does not draw its arm learns nothing between rows, so it may make one trial in all."""
    if len(arms) < _CHECKED_ROWS:
        return
    rows = np.linspace(0, len(arms) - 1, _CHECKED_ROWS).astype(int)
    with contextlib.suppress(NotImplementedError):
        trials = rows[arms[rows] != in_pieces(adapter.best_guesses, rounds, rows)]
        are_certain = (adapter.probabilities(rounds, row[None])[0, arms[row]] == 1 for row in trials)
        if 2 * len(trials) > len(rows) and all(are_certain):
            warnings.warn(
                "In most of these rows the agent tries another arm than its best guess, and it will until "
                "update tells it more. Choose in smaller batches, or give explore=False.",
                stacklevel=3,
            )


class PolicyLock:
    """A lock that can be copied and pickled, and that no child process inherits half-way through a call."""

    def __init__(self, process: int | None = None) -> None:
        self.held = threading.RLock()
        self._process = _process if process is None else process
        with _REGISTRY:
            _LOCKS.add(self)

    def own_draws(self, agent: Agent) -> None:
        """Start the agent's streams anew in another process than last time. Call it before drawing."""
        if self._process != _process:
            start_fresh_draws(agent)
            self._process = _process

    def __reduce__(self) -> tuple[type["PolicyLock"], tuple[int]]:
        return PolicyLock, (self._process,)


def start_fresh_draws(agent: Agent) -> None:
    """Start the agent's streams from the system's entropy."""
    agent.random.start(seeds_for(None, None)[0])


def _before_fork() -> None:
    _REGISTRY.acquire()
    _HELD.extend(_LOCKS)
    for lock in _HELD:
        lock.held.acquire()


def _after_fork() -> None:
    while _HELD:
        _HELD.pop().held.release()
    _REGISTRY.release()


def _in_child() -> None:
    global _process
    _process = secrets.randbits(64)
    _after_fork()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(before=_before_fork, after_in_parent=_after_fork, after_in_child=_in_child)
