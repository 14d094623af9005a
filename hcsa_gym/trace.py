"""A trace is what a run measures, and the one recorder measures it."""

import bisect
import math
from collections.abc import Callable, Container, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray

from agents.common import Floats, Ints, brief, whole_number

Checkpoints = int | Literal["log"]  # the most that are evenly spaced, or logarithmic ones
CHECKPOINTS = 1000
METRICS = ("cumulative_regret", "cumulative_reward", "prediction_error", "optimal_share")
TALLIES = "hcsa_gym.tallies"  # in an env's info, counts of its own. Each column is recorded as a scalar
_BUFFER = 256  # no less than a stream's longest block, which a span may fill
_CHECKPOINTS_A_DECADE = 20


class Counted(NamedTuple):
    """For each round on a log, this holds the row that counted, from 0, and its reward."""

    rows: NDArray[np.int32]
    rewards: Floats


@dataclass(frozen=True, eq=False)
class Trace:
    """A run's measurements at its checkpoints. For a batch, all but ``rounds`` gain a leading axis.

    Attributes:
        rounds: The checkpoints, counted from 1. The last is the horizon.
        cumulative_regret: In expected reward. None if the env gives no ``info["regret"]``.
        cumulative_reward: The rewards received.
        prediction_error: The sum over that round's arms of (estimated - true mean reward) squared,
            after its update. None if the agent has no ``estimate`` or the env does not know the means.
        optimal_share: The share of the rounds so far that had no regret. None where regret is.
        counted: On a log, the ``rows`` and ``rewards`` of every round, not only of the checkpoints.
        counted_clusters: On a log with ``cluster=``, the number of each of those rows' cluster.
        scalars: By name, the ``measures`` that were asked for, and what the agent's ``logged_scalars`` gave.
            NaN where the agent could not give one, or left a name out.
    """

    rounds: Ints
    cumulative_regret: Floats | None
    cumulative_reward: Floats
    prediction_error: Floats | None
    optimal_share: Floats | None
    counted: Counted | None = None
    counted_clusters: NDArray[np.int32] | None = None
    scalars: dict[str, Floats] = field(default_factory=dict)


def measures(trace: Trace) -> dict[str, Floats]:
    """Return the measures that are known, by name."""
    return {name: getattr(trace, name) for name in METRICS if getattr(trace, name) is not None}


def of_runs(trace: Trace, index: int | slice) -> Trace:
    """Select some runs of a batch. An integer selects one run, without the leading axis."""
    selected: dict[str, Any] = {name: values[index].copy() for name, values in measures(trace).items()}
    if trace.counted is not None:
        selected["counted"] = Counted(trace.counted.rows[index].copy(), trace.counted.rewards[index].copy())
    if trace.counted_clusters is not None:
        selected["counted_clusters"] = trace.counted_clusters[index].copy()
    selected["scalars"] = {name: values[index].copy() for name, values in trace.scalars.items()}
    return replace(trace, **selected)


def at_checkpoints(trace: Trace, index: Sequence[int]) -> Trace:
    """Select some checkpoints of every run."""
    selected: dict[str, Any] = {name: values[..., index] for name, values in measures(trace).items()}
    selected["scalars"] = {name: values[..., index] for name, values in trace.scalars.items()}
    return replace(trace, rounds=trace.rounds[index], **selected)


def checkpoint_rounds(horizon: int, checkpoints: Checkpoints) -> Ints:
    """Return logarithmic rounds, or at most that many evenly spaced ones. The last is the horizon."""
    if isinstance(checkpoints, str):
        if checkpoints != "log":
            raise ValueError(f'checkpoints must be a whole number or "log", got {brief(checkpoints)}.')
        steps = np.arange(math.ceil(_CHECKPOINTS_A_DECADE * math.log10(horizon)))
        rounds = np.rint(10 ** (steps / _CHECKPOINTS_A_DECADE)).astype(np.int64)
        return np.unique(np.append(rounds, horizon))
    count = min(whole_number("checkpoints", checkpoints, at_most=10**6), horizon)
    return (np.arange(1, count + 1) * horizon + count - 1) // count  # rounded up


def pause(horizon: int) -> int:
    """Return the number of rounds between two looks at a run in progress."""
    return max(1, min(100, horizon // 50))


class Recorder:
    """A recorder sums the rounds of one run or a batch. They wait in a buffer, so most cost little."""

    def __init__(self, horizon: int, runs: int, checkpoints: Checkpoints = CHECKPOINTS) -> None:
        self.horizon = horizon
        self.played = 0
        self.rounds = checkpoint_rounds(horizon, checkpoints)
        self._due = [*self.rounds.tolist(), 0]
        self._reached = self._summed = self._reported = self._row = 0
        # Reward, regret and optimal pulls. Row 0 carries the totals, so sums never depend on timing.
        self._buffer = np.zeros((3, _BUFFER + 1, runs))
        self._rewards, self._regrets = self._buffer[:2]
        self._totals = np.empty((3, runs, len(self.rounds)))
        self._errors = np.empty((runs, len(self.rounds)))
        self._knows_regret = self._knows_error = True
        self._scalars: dict[str, Floats] = {}
        self._counted: Counted | None = None
        self._clusters: NDArray[np.int32] | None = None
        self._paid = 0  # counted rounds whose rewards have arrived

    def record(
        self,
        reward: Any,
        info: dict[str, Any],
        estimate: Callable[[Any], Floats] | None = None,
        contexts: Floats | None = None,
        scalars: Callable[[], Mapping[str, Floats]] = dict,
    ) -> None:
        """Count a round. ``estimate(contexts)`` and ``scalars()`` are called only at a checkpoint."""
        if "log_row" in info and not self._count_row(reward, info):
            return
        self._row += 1
        self._rewards[self._row] = reward
        if "regret" in info:
            self._regrets[self._row] = info["regret"]
        else:
            self._knows_regret = False
        self.played += 1
        if self.played == self._due[self._reached]:
            if estimate is not None and "mean_rewards" in info:
                self._errors[:, self._reached] = _sums_of_squares(estimate(contexts) - info["mean_rewards"])
            else:
                self._knows_error = False
            for name, values in {**scalars(), **_tallies_in(info)}.items():
                if name not in self._scalars:
                    self._scalars[name] = np.full(self._errors.shape, np.nan)
                self._scalars[name][:, self._reached] = values
            self._reached += 1
        if self._row == _BUFFER:
            self._sum()

    def checkpoints_within(self, rounds: int) -> Ints:
        """Return which of the coming rounds are checkpoints, counted from 0."""
        stop = bisect.bisect_right(self._due, self.played + rounds, self._reached, len(self.rounds))
        return self.rounds[self._reached : stop] - (self.played + 1)

    def record_many(self, rewards: Floats, regrets: Floats, errors: Floats) -> None:
        """Count at most 256 rounds. ``errors`` holds each arm's at the checkpoints among them."""
        if self._row + len(rewards) > _BUFFER:
            self._sum()
        rows = slice(self._row + 1, self._row + 1 + len(rewards))
        self._rewards[rows], self._regrets[rows] = rewards, regrets
        self._errors[:, self._reached : self._reached + len(errors)] = _sums_of_squares(errors).T
        self._row += len(rewards)
        self.played += len(rewards)
        self._reached += len(errors)
        if self._row == _BUFFER:
            self._sum()

    def trace(self) -> Trace:
        """Return the checkpoints so far, with a leading axis of runs."""
        return of_runs(self._between(0, self.played), slice(None))

    def news(self) -> Trace:
        """Return the checkpoints since the last call, without a log's rows, which would grow each time."""
        start, self._reported = self._reported, self._reached
        return self._between(start, 0)

    def _count_row(self, reward: Any, info: dict[str, Any]) -> bool:
        """Count a step of a replay, and return whether it ends a round."""
        if not np.all(info["counted"]):
            return False
        if self._counted is None:
            shape = (len(self._errors), self.horizon)
            self._counted = Counted(np.zeros(shape, np.int32), np.zeros(shape))
            self._clusters = np.zeros(shape, np.int32) if "log_cluster" in info else None
        if self._clusters is not None:
            self._clusters[:, self.played] = info["log_cluster"]
        self._counted.rows[:, self.played] = info["log_row"]
        paid = np.asarray(info.get("arrived", reward)).reshape(len(self._errors), -1)
        self._counted.rewards[:, self._paid : self._paid + paid.shape[1]] = paid
        self._paid += paid.shape[1]
        return True

    def _between(self, start: int, log_rounds: int) -> Trace:
        self._sum()
        span = slice(start, self._reached)
        counted = self._counted
        rounds = self.rounds[span]
        reward, regret, optimal = self._totals[:, :, span]
        return Trace(
            rounds,
            regret if self._knows_regret else None,
            reward,
            self._errors[:, span] if self._knows_error else None,
            optimal / rounds if self._knows_regret else None,
            counted and Counted(counted.rows[:, :log_rounds], counted.rewards[:, :log_rounds]),
            None if self._clusters is None else self._clusters[:, :log_rounds],
            {name: values[:, span] for name, values in self._scalars.items()},
        )

    def _sum(self) -> None:
        from hcsa_gym.round_sums import accumulate

        sums = self._buffer[:, : self._row + 1]
        sums[2, 1:] = sums[1, 1:] <= 0
        for rows in sums:
            accumulate(rows)
        span = slice(self._summed, self._reached)
        self._totals[:, :, span] = sums[:, self.rounds[span] - (self.played - self._row)].swapaxes(1, 2)
        self._buffer[:, 0] = sums[:, -1]
        self._summed = self._reached
        self._row = 0


def _sums_of_squares(errors: Floats) -> Floats:
    return np.add.reduce(errors * errors, axis=-1)


def _tallies_in(info: Mapping[str, Any]) -> dict[str, Floats]:
    columns = np.atleast_2d(info[TALLIES]).T if TALLIES in info else ()
    return {f"{TALLIES} {index}": column for index, column in enumerate(columns)}


def tallies_of(trace: Trace) -> Floats:
    """Return what the env counted, with the axes (runs, checkpoints, columns)."""
    return np.stack([values for name, values in trace.scalars.items() if name.startswith(TALLIES)], axis=-1)


def scalar_column(name: str, taken: Container[str], other_scalars: Container[str]) -> str:
    """Return a scalar's name or, if that is taken, one with a prefix that no other scalar has."""
    column = name
    while column in taken or (column != name and column in other_scalars):
        column = f"agent_{column}"
    return column
