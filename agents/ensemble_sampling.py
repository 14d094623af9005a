import math
from collections.abc import Mapping

import numpy as np

from agents._core.inputs import rechecked
from agents._core.probabilities import shares_of_best
from agents._core.random import generator_for
from agents.base import Agent
from agents.common import Bools, Floats, Ints, Probabilities, require_memory, setting
from agents.models.linear import PENALTY
from agents.models.ridge import Ridge

_PRIORS_STREAM = 6


class EnsembleSampling(Agent):
    r"""Ensemble sampling: keep a few ridge regressions on perturbed data, and follow one at random.

    Source: Lu and Van Roy (2017), Ensemble Sampling; Janz, Litvak and Szepesvari (2024), Ensemble Sampling
        for Linear Bandits: Small Ensembles Suffice.
    Rule: Member $j$ has the estimate $r + \text{scale} A^{-1} (\sqrt{\lambda} u_j + \sum x z_j)$. Its prior
        $u_j$ and its noise $z_j$ in each round are standard normal, and are drawn once. Play the best arm of
        a random member. To perturb the whole history afresh in each round, as LinPHE does with Gaussian
        noise, has the law of ``lin_ts``, so that has no agent of its own.
    Guarantee: With about $d \log T$ members, a regret of order $d^{2.5} \sqrt{T}$, up to logarithms, for a
        variant with symmetric members.
    Fails: With few members, all may be too low on the best arm, and stay so.
    """

    members: int = setting(10, "regressions in the ensemble", at_least=1, at_most=10_000)
    scale: float = setting(1.0, "deviation of the perturbations", at_least=0)
    ridge: float = PENALTY

    model: Ridge
    reward_unit_powers = {"scale": 1}
    relative_cost = 4.0
    attributes_in_file = ["perturbations"]

    @classmethod
    def planned_model(cls, settings: Mapping[str, object]) -> Ridge:
        return Ridge(ridge=settings["ridge"])

    def setup(self) -> None:
        super().setup()
        learners, blocks, dim = self.blueprint.shape
        require_memory(2 * learners * blocks * self.members * dim, "The ensemble", "Use fewer members.")
        generators = [generator_for(seed, _PRIORS_STREAM) for seed in self.blueprint.seeds]
        priors = [generator.standard_normal((blocks, self.members, dim)) for generator in generators]
        self.perturbations = math.sqrt(self.ridge) * np.array(priors)  # the sums in the rule's brackets

    def scores(self, contexts: Floats, mask: Bools) -> Floats:
        return self._values_of((self.random.uniform(1)[:, 0] * self.members).astype(np.int64), contexts)

    def probabilities_of_arms(self, contexts: Floats, mask: Bools) -> Probabilities:
        each = (self._values_of(np.full(len(mask), member), contexts) for member in range(self.members))
        return Probabilities(np.mean([shares_of_best(values, mask) for values in each], axis=0))

    @rechecked
    def learn(self, contexts: Floats, arms: Ints, rewards: Floats, mask: Bools) -> None:
        self.model.update(contexts, arms, rewards)
        played, blocks, _ = self.model.played_rows(contexts, arms, rewards)
        noise = self.random.normal(self.members)
        self.perturbations[np.arange(len(arms)), blocks[:, 0]] += noise[:, :, None] * played

    def _values_of(self, members: Ints, contexts: Floats) -> Floats:
        """Return each arm's value under one member of each learner."""
        sums, dim = self.perturbations[np.arange(len(members)), :, members], self.model.dim
        # A draw is r + scale R' normals, where R' R is the inverse of A.
        normals = np.einsum("nbij,nbj->nbi", self.model.root[:, :, :dim, :dim], sums)
        return self.model.sample(contexts, self.scale, normals.reshape(len(members), -1))
