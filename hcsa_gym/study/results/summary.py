"""The result tables get their rows from the outcomes on each env."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from agents.common import Floats, some
from hcsa_gym.choices.syntax import settings_text
from hcsa_gym.intervals import mean_interval
from hcsa_gym.loop.sampling_error import SamplingError
from hcsa_gym.study.results.statistics import Difference, paired_differences, worst_tenth
from hcsa_gym.trace import METRICS, Trace

Row = dict[str, object]  # of a table or a CSV file, by column
WORSE, STALLS, LEVEL = "worse", "stalls", "no clear difference"

# A table with no rows has these columns all the same.
COLUMNS = {
    "summary": [
        "env", "agent", "params", "seeds", "regret_mean", "regret_std", "ci_low", "ci_high", "median",
        "worst_tenth", "reward_mean", "reward_std", "ranked_by", "rank", "behind_best", "p_value", "verdict",
        "horizon", "env_params", "stalled",
    ],
    "summary_of_a_log": ["reward_per_round", "per_round_ci_low", "per_round_ci_high"],
    "comparisons": ["env", "ahead", "behind", "difference", "ci_low", "ci_high", "p_value", "verdict"],
    "tuning": ["env", "agent", "params", "seeds", "ranked_by", "mean", "ci_low", "ci_high", "chosen"],
    "timing": ["env", "agent", "params", "microseconds_a_round", "batch"],
    "per_seed": ["seed", "regret", "reward"],
    "curves": ["seed", "round", *METRICS],
}  # fmt: skip


class EnvEntry(NamedTuple):
    """An entry describes an env as the manifest lists it."""

    label: str
    id: str
    settings: dict[str, object]  # as given
    all_settings: dict[str, object]
    horizon: int
    tags: list[str]


class Outcome(NamedTuple):
    """An outcome is a configuration on an env, with each seed's figures at the horizon."""

    env: str
    agent: str
    label: str
    settings: dict[str, object]
    all_settings: dict[str, object]
    key: str
    losses: Floats = np.empty(0)
    rewards: Floats = np.empty(0)
    knows_regret: bool = True
    seconds: float = math.nan
    batch: float = math.nan  # the rounds of all runs in an average call of the agent
    is_replay: bool = False  # whether the env is a log
    sampling_error: SamplingError | None = None  # that log's
    unit: float = 1.0  # from a total to what is shown: on a log, 1 over the rounds
    scalar_names: tuple[str, ...] = ()  # of what the agent logged, and of the measures that it could give
    knows_error: bool = False  # whether it has a prediction error
    remeasured_as: str = ""  # the name of another measure that stands in the place of the regret
    is_of_last_rounds: bool = False  # whether that measure covers the end of a run, and is not its last value
    stalled: int | None = None  # how many of the runs, if that can be told

    @property
    def regrets(self) -> Floats:
        """Return each seed's regret, or NaN where that is unknown."""
        return self.losses if self.knows_regret else np.full(len(self.losses), np.nan)

    @property
    def totals(self) -> Floats:
        """Return each seed's regret or, where that is unknown, its reward."""
        return self.losses if self.knows_regret else self.rewards

    @property
    def scores(self) -> Floats:
        """Return what is shown: the totals or, on a log, the reward per round."""
        return self.totals * self.unit

    @property
    def score_name(self) -> str:
        return self.remeasured_as or ("reward per round" if self.is_replay else self.measure)

    @property
    def score_title(self) -> str:
        """Return ``score_name`` with a capital, and any agent's name in it left as it is."""
        return self.score_name[:1].upper() + self.score_name[1:]

    @property
    def final_title(self) -> str:
        """Return the heading for the scores at the horizon."""
        return self.score_title if self.is_of_last_rounds else f"Final {self.score_name}"

    @property
    def log_variance(self) -> float:
        """Return what a log's sampling error adds to the variance of the mean total."""
        return self.sampling_error.variance if self.sampling_error else 0.0

    def interval(self) -> tuple[float, ...]:
        """Return the mean total and the ends of its interval."""
        return tuple(map(float, mean_interval(self.totals, log_variance=self.log_variance)))

    @property
    def measure(self) -> str:
        return "regret" if self.knows_regret else "reward"

    @property
    def worst_tenth(self) -> float:
        """Return the mean total of the worst tenth of the seeds."""
        return worst_tenth(self.losses) * (1 if self.knows_regret else -1)

    def score_interval(self) -> list[float]:
        """Return the mean score and the ends of its interval."""
        return [total * self.unit for total in self.interval()]

    def microseconds_a_round(self, horizon: int) -> float:
        return 1e6 * self.seconds / horizon

    def names(self) -> Row:
        return {"env": self.env, "agent": self.agent, "params": settings_text(self.settings) or "defaults"}


class Standing(NamedTuple):
    """An outcome has this place among those on its env."""

    outcome: Outcome
    rank: int  # from 1
    gap: Difference  # to the best
    verdict: str

    def row(self) -> Row:
        """Return its row of the summary."""
        outcome = self.outcome
        _, low, high = outcome.interval()
        return outcome.names() | {
            "seeds": len(outcome.losses),
            "regret_mean": float(outcome.regrets.mean()),
            "regret_std": _deviation(outcome.regrets),
            "ci_low": low,
            "ci_high": high,
            "median": float(np.median(outcome.totals)),
            "worst_tenth": outcome.worst_tenth,
            "reward_mean": float(outcome.rewards.mean()),
            "reward_std": _deviation(outcome.rewards),
            "ranked_by": outcome.remeasured_as or outcome.measure,
            "rank": self.rank,
            "behind_best": self.gap.mean,
            "p_value": self.gap.p_value,
            "verdict": self.verdict,
        }


def standings(ranked: Sequence[Outcome]) -> list[Standing]:
    """Compare each of one env's outcomes, which come best first, with the best."""
    differences = differences_of(ranked)
    found = []
    for index, outcome in enumerate(ranked):
        gap = differences.get((0, index), Difference(*[math.nan] * 4))
        verdict = _verdict(gap, outcome) if index or len(outcome.losses) == 1 else "best mean"
        found.append(Standing(outcome, index + 1, gap, verdict))
    return found


def comparison_rows(ranked: Sequence[Outcome]) -> list[Row]:
    """Return a row for every pair of one env's outcomes, which come best first."""
    rows = []
    for (ahead, behind), gap in differences_of(ranked).items():
        names = ranked[ahead].env, ranked[ahead].label, ranked[behind].label
        rows.append((*names, gap.mean, gap.low, gap.high, gap.p_value, _verdict(gap, ranked[behind])))
    return [dict(zip(COLUMNS["comparisons"], row, strict=True)) for row in rows]


def per_round(outcome: Outcome) -> Row:
    """Return the columns that a summary gains if it holds a log."""
    figures = outcome.score_interval() if outcome.is_replay else [math.nan] * 3
    return dict(zip(COLUMNS["summary_of_a_log"], figures, strict=True))


def differences_of(ranked: Sequence[Outcome]) -> dict[tuple[int, int], Difference]:
    """Return for each pair of outcomes on one env by how much the later one is worse."""
    errors = [outcome.sampling_error for outcome in ranked]
    return paired_differences([outcome.losses for outcome in ranked], errors)


def _deviation(values: Floats) -> float:
    return float(values.std(ddof=1)) if len(values) > 1 else math.nan


def _verdict(gap: Difference, behind: Outcome) -> str:
    """Judge a gap. A few stalled runs widen the interval as they raise the mean, so no test finds them."""
    if len(behind.losses) == 1:
        return "one seed: no interval"
    if gap.is_clear:
        return WORSE
    return STALLS if behind.stalled else LEVEL


def final_losses(trace: Trace) -> Floats:
    """Return what agents are ranked by, least first: regret or, if that is unknown, minus the reward."""
    if trace.cumulative_regret is None:
        return -trace.cumulative_reward[:, -1]
    return trace.cumulative_regret[:, -1].copy()


def seed_range(seeds: list[int]) -> str:
    """Write seeds as a range such as "0 to 19", or else list some."""
    is_range = len(seeds) > 2 and seeds == list(range(seeds[0], seeds[0] + len(seeds)))
    return f"{seeds[0]} to {seeds[-1]}" if is_range else some(seeds)
