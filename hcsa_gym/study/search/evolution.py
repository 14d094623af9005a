"""One agent's search keeps the hardest instances so far, tests them again, and breeds new ones from them."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from agents.common import Floats
from hcsa_gym.study.search.families import starting_instance
from hcsa_gym.study.search.instance import Instance, Space
from hcsa_gym.study.search.mutations import mutated

# Below 2^31, as some libraries need, and above all seeds that are reported.
SEARCH_SEEDS = (2**30, 2 * 10**9)
_LEADERS = 8  # whose runs say how much the regret varies by seed
_PARENTS = 6
_PRIOR_SHARE, _PRIOR_SPREAD = 0.8, 0.25  # a child's regret, as a share of its parent's, before it has run
_SEEDS_A_VARIANCE, _LEAST_SEEDS = 12, 4
_RETESTED = 0.3  # the share of a generation's runs that go to old instances


class Step(NamedTuple):
    """A step spends a share of the budget: on starts, on a generation, or on a race of the finalists."""

    share: float
    breeds: bool = False
    finalists: int = 0
    meets_others: bool = False  # it also tries the instances that lead the other agents' searches


STEPS = [
    Step(0.16),
    Step(0.06, finalists=32),
    *(Step(0.04, breeds=True, meets_others=generation % 4 == 0) for generation in range(15)),
    Step(0.06, finalists=12),
    Step(0.08, finalists=3, meets_others=True),
    Step(0.04, finalists=1, meets_others=True),  # so every agent has met every instance that is reported
]


@dataclass(eq=False)
class _Candidate:
    instance: Instance
    prior: float  # its regret as guessed before any run
    runs: int = 0
    total: float = 0.0
    squares: float = 0.0


class Evolution:
    """Each step meets new seeds, so that no instance stays ahead by suiting a few of them."""

    def __init__(self, space: Space, budget: int, seed: int) -> None:
        self._space, self._budget, self._seed = space, budget, seed
        self._rng = np.random.default_rng([seed, 0])
        self._candidates: list[_Candidate] = []  # the hardest first
        self._playing: list[_Candidate] = []
        self._steps = 0
        self.runs = 0
        self.relative_variance = 1.0  # of a leader's regret over the seeds, divided by its squared mean

    @property
    def leader(self) -> Instance:
        return self._candidates[0].instance

    @property
    def leading_regret(self) -> float:
        """Return the leader's regret as the search sees it. The choice of the largest flatters it."""
        return self._estimate(self._candidates[0])

    def proposals(self, step: Step, others: Sequence[Instance]) -> tuple[list[Instance], list[int]]:
        """Return the instances that are to run next, and the seeds on which each of them does."""
        runs = max(int(step.share * self._budget), 1)
        known = {candidate.instance: candidate for candidate in self._candidates}
        visitors = [
            known.get(instance) or _Candidate(instance, _PRIOR_SHARE * self.leading_regret)
            for instance in (others if step.meets_others else ())
        ]
        if step.finalists:
            del self._candidates[min(step.finalists, runs) :]
            playing = self._candidates + visitors
        elif step.breeds:
            playing = self._generation(runs, visitors)
        else:
            count = max(runs // _LEAST_SEEDS, 1)
            playing = [_Candidate(starting_instance(self._space, self._rng), 0.0) for _ in range(count)]
        self._playing = list(dict.fromkeys(playing))
        self._steps += 1
        first = int(np.random.default_rng([self._seed, self._steps]).integers(*SEARCH_SEEDS))
        seeds = range(first, first + max(runs // len(self._playing), 1))
        return [candidate.instance for candidate in self._playing], list(seeds)

    def learn(self, regrets: Floats) -> None:
        """Take in the proposals' regrets, which have a row for each instance."""
        self.runs += regrets.size
        for candidate, row in zip(self._playing, regrets, strict=True):
            candidate.runs += len(row)
            candidate.total += row.sum()
            candidate.squares += row @ row
            if not self._candidates:
                candidate.prior = regrets.mean()
        self._candidates = list(dict.fromkeys(self._candidates + self._playing))
        self._candidates.sort(key=self._estimate, reverse=True)
        leaders = self._candidates[:_LEADERS]
        if explained := sum(one.total**2 / one.runs for one in leaders):
            self.relative_variance = max(sum(one.squares for one in leaders) / explained - 1, 0)

    def _generation(self, runs: int, visitors: list[_Candidate]) -> list[_Candidate]:
        """Return old and new instances: the more their regret varies, the fewer, with more seeds each."""
        seeds = max(round(_SEEDS_A_VARIANCE * self.relative_variance**0.5), _LEAST_SEEDS)
        count = max(runs // seeds, 3)
        playing = self._candidates[: max(round(_RETESTED * count), 1)] + visitors
        parents = self._candidates[:_PARENTS]
        while len(playing) < count:
            parent = parents[int(len(parents) * self._rng.random() ** 2)]
            child = mutated(parent.instance, self._rng)
            playing.append(_Candidate(child, _PRIOR_SHARE * self._estimate(parent)))
        return playing

    def _estimate(self, candidate: _Candidate) -> float:
        """Return the mean regret, drawn towards the prior while a few lucky runs could explain it."""
        weight = self.relative_variance / _PRIOR_SPREAD**2
        return (candidate.total + weight * candidate.prior) / (candidate.runs + weight)
