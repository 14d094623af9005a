"""A case is an agent's worst instance, with its figures on seeds that chose nothing, and their meaning."""

import functools
from dataclasses import dataclass

import numpy as np

from agents.common import Bools, Floats, Ints
from hcsa_gym.choices.agent_choice import AgentChoice
from hcsa_gym.intervals import mean_interval
from hcsa_gym.study.results.summary import Row
from hcsa_gym.study.results.sweeps import exponent
from hcsa_gym.study.search.folder import Played
from hcsa_gym.study.search.instance import Instance
from hcsa_gym.trace import checkpoint_rounds

LOWER_BOUND = "a lower bound on the worst case"
COLUMNS = [
    "agent", "regret", "ci_low", "ci_high", "typical_regret", "exponent", "exponent_low", "exponent_high",
    "verdict", "seeds", "first_seed", "note",
]  # fmt: skip
CHECKPOINTS = 40
LONGER = 8  # the second horizon of the exponent, over the first
STALLS, LINEAR, LEARNS, TOO_SHORT, NO_REGRET = "stalls", "linear", "learns", "too few rounds", "no regret"
_LINEAR_EXPONENT = 0.75  # halfway between the square root and a line
_NEAR_BEST = 0.1  # an arm is as good as the best if its gap is under this share of the costly ones'
# Less regret than this in the second half of the longer runs says nothing by its growth.
_LEAST_LATE_SHARE, _LEAST_LATE_GAPS = 0.1, 10
_ASSUMED_NOISE = 1.0  # by most agents' defaults, which are sound under any less
_RADII = 1.25  # a sound agent may need the longer runs to find a gap of so many of OFUL's confidence radii


@dataclass(frozen=True, eq=False)
class Case:
    """``longer`` holds the first of the same seeds, for a horizon that is LONGER times as long."""

    agent: AgentChoice
    instance: Instance
    seeds: list[int]
    played: Played
    longer: Played
    typical: Played  # on random instances

    @property
    def rounds(self) -> Ints:
        return checkpoint_rounds(self.instance.space.horizon, CHECKPOINTS)

    @property
    def regret(self) -> tuple[float, ...]:
        """Return the mean regret at the horizon, and the ends of its interval."""
        return tuple(map(float, mean_interval(self.played.regrets[:, -1])))

    @property
    def typical_regret(self) -> float:
        return float(self.typical.regrets[:, -1].mean())

    @functools.cached_property
    def exponent(self) -> tuple[float, ...]:
        """Return the exponent of the regret in the horizon, and the ends of its interval."""
        longer = self.longer.regrets[:, -1]
        regrets = np.column_stack([self.played.regrets[: len(longer), -1], longer])
        return exponent([1, LONGER], regrets) or (np.nan,) * 3

    @functools.cached_property
    def grows_linearly(self) -> bool:
        """Return whether the regret does, or its later half, since a costly start lowers the exponent."""
        short, long = (_late_regret(played) for played in (self.played, self.longer))
        total, largest_gap = self.longer.regrets[:, -1].mean(), self.instance.gaps.max()
        matters = long > max(_LEAST_LATE_SHARE * total, _LEAST_LATE_GAPS * largest_gap)
        lasts = matters and long >= LONGER**_LINEAR_EXPONENT * short
        return bool(lasts or self.exponent[0] >= _LINEAR_EXPONENT)

    def plays(self, played: Played) -> Floats:
        """Return the counts with the axes (runs, checkpoints, sets, arms)."""
        return played.plays.reshape(*played.regrets.shape, *self.instance.means.shape)

    @functools.cached_property
    def costs(self) -> Floats:
        """Return the mean regret that each arm of each set causes."""
        return self.plays(self.played)[:, -1].mean(axis=0) * self.instance.gaps

    @property
    def costliest_set(self) -> int:
        return int(self.costs.sum(axis=1).argmax())

    @functools.cached_property
    def costly_gap(self) -> float:
        """Return the mean gap in the costliest set, with each arm weighed by the regret that it causes.

        Where the regret grows linearly, only that which lasts is counted.
        """
        costs, gaps = self.costs[self.costliest_set], self.instance.gaps[self.costliest_set]
        lasting = self.late_plays(self.longer).mean(axis=0) * gaps
        if self.grows_linearly and lasting.any():
            costs = lasting
        return float(costs @ gaps / costs.sum()) if costs.any() else 0.0

    @property
    def best_arms(self) -> Bools:
        """Return which arms of the costliest set are the best, or so near it that it makes no difference."""
        return self.instance.gaps[self.costliest_set] <= _NEAR_BEST * self.costly_gap

    def late_plays(self, played: Played) -> Floats:
        """Return each run's plays of the costliest set's arms, in the later half of that set's rounds."""
        plays = np.pad(self.plays(played)[:, :, self.costliest_set], [(0, 0), (1, 0), (0, 0)])
        shown = plays[0].sum(axis=1)
        return plays[:, -1] - plays[:, np.searchsorted(shown, shown[-1] / 2, side="right") - 1]

    def gives_up(self, played: Played) -> Bools:
        """Return which runs never play a best arm in that later half."""
        return self.late_plays(played)[:, self.best_arms].sum(axis=1) == 0

    def is_lost_by_giving_up(self, played: Played) -> bool:
        """Return whether the runs that give up have most of the late regret in the costliest set."""
        late = self.late_plays(played) @ self.instance.gaps[self.costliest_set]
        return bool(late[self.gives_up(played)].sum() > late.sum() / 2)

    @functools.cached_property
    def verdict(self) -> str:
        if not self.costs.any():
            return NO_REGRET
        if not self.grows_linearly:
            return LEARNS
        space = self.instance.space
        rounds = self.plays(self.longer)[0, -1, self.costliest_set].sum()
        unknowns = space.n_arms if space.is_per_arm else min(space.dim, space.n_arms)
        radius = 1 + max(space.noise, _ASSUMED_NOISE) * np.sqrt(unknowns * np.log(rounds) + 6)
        if self.costly_gap * np.sqrt(rounds / unknowns) < _RADII * radius:
            return TOO_SHORT
        return STALLS if self.is_lost_by_giving_up(self.longer) else LINEAR

    def row(self) -> Row:
        """Return its row of the summary."""
        figures = [*self.regret, self.typical_regret, *self.exponent]
        cells = [self.agent.label, *figures, self.verdict, len(self.seeds), self.seeds[0], LOWER_BOUND]
        return dict(zip(COLUMNS, cells, strict=True))


def _late_regret(played: Played) -> float:
    """Return the mean regret of the runs' second halves."""
    regrets = played.regrets.mean(axis=0)
    return float(regrets[-1] - regrets[len(regrets) // 2 - 1])
