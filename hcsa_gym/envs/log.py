"""A bandit made of a log, by replay (Li, Chu, Langford and Wang 2011)."""

import math

import numpy as np
from scipy.special import bdtrik

from agents.common import Floats, brief
from hcsa_gym.data.checks import precision
from hcsa_gym.data.log import Log
from hcsa_gym.data.options import LogOptions
from hcsa_gym.envs.replays import Replays
from hcsa_gym.envs.table import EncodedProblem, horizon_setting
from hcsa_gym.errors import warn_of_notes

_FEWEST_ROUNDS, _FEWEST_EVENTS = 20, 10
_CHANCE_TO_RUN_OUT = 1e-6
_SLACK = 0.05  # by which an arm's mean weight may differ from 1, since logged propensities are often rounded
_DEVIATIONS = 5
_INSTEAD = "hcsa-gym evaluate can still score fixed policies on it."


class LogCB(EncodedProblem, LogOptions):
    """Your own log, replayed: a row counts only if the agent picks the arm that was shown.

    Source: The replay method of Li, Chu, Langford and Wang (2011), on your log; docs/guides/logs.md has an
        example.
    Contexts: One in each step, from a row, as in TableCB-v0. With ``items`` or ``round``, one for each arm,
        as in CandidatesCB-v0. Rows are first thinned so that all arms are equally likely, which makes the
        counted rounds like those of a live run.
    Reward: The logged one, where the row counts. There is no regret, since a log does not say what the other
        arms would have paid.
    Fails: Few rows count if there are many arms or small propensities, and a short replay favours quick
        learners.
    """

    horizon: int = horizon_setting("counted rounds; by default as many as the log can give")

    episodes_class = Replays
    bypassed_hooks = EncodedProblem.bypassed_hooks | {"reset": "prepare_problem"}

    def prepare_problem(self) -> None:
        from hcsa_gym.data.checks.item_effects import notes_on_item_effects
        from hcsa_gym.data.readers.logs import read_log  # pandas is slow to import

        if self.availability != 1 or self.problem_seed is not None:
            raise ValueError("LogCB: a log's rows are given, so it takes no availability= or problem_seed=.")
        log = self.log = read_log(self)
        self.holds_costs = log.holds_costs
        warn_of_notes(log.table.notes, self.data)
        most = replayable_rounds(log)
        if (self.horizon or 0) > most:
            raise ValueError(
                f"This log gives {most:,} counted rounds, and rows that came again would flatter an agent. "
                f"Lower horizon={self.horizon}, or leave it out."
            )
        self.horizon = self.horizon or most
        warn_of_notes(replay_notes(log, self.horizon), self.data)
        warn_of_notes(notes_on_item_effects(log, self.max_crosses > 0), self.data)
        self.take_table(log.table, log.table.names)

    def idle_settings(self) -> dict[str, str]:
        idle = super().idle_settings()
        if self.has_theta_per_arm:
            idle["max_crosses"] = "arms that have features, from items= or round="
        return idle

    def rounds_identity(self) -> dict[str, object]:
        return super().rounds_identity() | {"log_rows": self.table.rows}


def replayable_rounds(log: Log) -> int:
    """Return the counted rounds that any agent is all but sure to reach, or refuse the log."""
    rows, least = log.table.rows, log.least_propensity
    if least == 0:
        certain = (log.propensities == 1) & (log.rounds.offer_sizes > 1)
        raise ValueError(
            f"This log cannot be replayed: {log.location(certain.argmax())} has the propensity 1 "
            f"({certain.sum():,} such row(s) in all), so the other arms had no chance there. Remove such "
            f"rows, or log with an agent that explores, or with floor=. {_INSTEAD}"
        )
    expected, mean_weights = rows * least, log.mean_weights()
    rounds = int(np.nan_to_num(bdtrik(_CHANCE_TO_RUN_OUT, rows, least)))
    if rounds >= _FEWEST_ROUNDS:
        shares = log.rows_on_offer() / rows
        _refuse_wrong_propensities(log, mean_weights, len(log.independent_draws) * least * shares)
        least_weight = (shares * mean_weights + (1 - shares)).min()  # of an agent that favours one arm
        rounds = min(rounds, int((1 - _SLACK) * expected * least_weight))
    if rounds < _FEWEST_ROUNDS:
        raise ValueError(
            f"This log is too thin to replay. An arm's least propensity is {least:.3g}, so about "
            f"{expected:,.1f} of its {rows:,} rows would count, and {rounds} for sure; a replay needs "
            f"{_FEWEST_ROUNDS}. Gather more rows, or log with more exploration. {_INSTEAD}"
        )
    return rounds


def replay_notes(log: Log, rounds: int) -> list[str]:
    """Return why a replay of so many rounds may say less than it seems to."""
    notes = precision.heavy_tail_notes(log.rewards)
    weights, usual = 1 / log.propensities, np.median(log.rewards)
    events = rounds * np.average(log.rewards != usual, weights=weights)
    if events < _FEWEST_EVENTS:
        notes.append(
            f"A replay of {rounds:,} rounds meets only about {events:.1f} reward(s) other than {usual:g}. "
            "That is too few to learn from, or to rank agents by."
        )
    step = log.rounding_step
    shift = precision.rounding_shift(weights, log.rewards, log.propensities, step)
    if shift > 2 * log.rewards.std() / math.sqrt(rounds):
        notes.append(precision.rounding_note(step, shift))
    return notes


def _refuse_wrong_propensities(log: Log, mean_weights: Floats, expected: Floats) -> None:
    tolerances = np.maximum(_SLACK, _DEVIATIONS / np.sqrt(np.maximum(expected, 1e-9)))
    worst = int((np.abs(mean_weights - 1) / tolerances).argmax())
    if abs(mean_weights[worst] - 1) > tolerances[worst]:
        raise ValueError(
            f"This log cannot be replayed: the arm {brief(log.table.names[worst])} was shown in "
            f"{(log.arms == worst).sum():,} rows, which is {mean_weights[worst]:.2f} times what the "
            "propensities imply. Either they are wrong, or some arms were not on offer in every row. Give "
            "available=, or keep only rows in which every arm had a chance."
        )
