"""HCSA+TS step by step (Algorithm 2)."""

import numpy as np

from agents._core.inputs import rechecked
from agents._core.state import Arrays, Stateful
from agents.common import Bools, Floats, Ints, require_memory
from agents.hcsa.common import HCSAAgent
from agents.hcsa.contexts import hypothetical_contexts, orthogonal_contexts
from agents.hcsa.estimator import coupled_pseudo_rewards, hcsa_estimate, reference_estimate
from agents.hcsa.sampler import sample_candidate_arm
from agents.hcsa.schedule import augmentation_budget, exploration_scale, max_trials
from agents.models.linear import LinearModel


class LiteralHCSATS(HCSAAgent):
    r"""HCSA+TS exactly as the paper writes it, for reading and for checking ``hcsa_ts``.

    Source: Kim (2025), Adaptive Data Augmentation for Thompson Sampling, arXiv 2506.14479.
    Rule: That of ``hcsa_ts``. The estimate is $V^{-1} \sum z p$, over all hypothetical contexts $z$ and their
        pseudo-rewards $p$, each of which is revised in every round.
    Fails: As ``hcsa_ts`` does. A round's time and the agent's memory also grow with the round, and with a
        parameter for each arm it builds the full block contexts.
    """

    relative_cost = 1000.0
    bypassed_hooks = {"scores": "choose", "planned_model": "setup"}
    attributes_in_file = ["histories"]

    def setup(self) -> None:
        super().setup()
        self._parameters = self.blueprint.shape[1] * self.blueprint.shape[2]
        floats = 100 * self.blueprint.learners * self._parameters**2
        require_memory(floats, "The literal agent", "Use hcsa_ts.")
        self.model = LinearModel().built_for(self.blueprint)
        self.histories = [_History(self._parameters) for _ in range(self.blueprint.learners)]

    @rechecked
    def choose(self, contexts: Floats, mask: Bools) -> Ints:
        t = self.updates + 1
        scale = exploration_scale(t - 1, mask.shape[1], self.delta)
        trials = max_trials(t, self.gamma, self.delta)
        arms, failed = np.empty(len(mask), np.int64), np.empty(len(mask), np.bool_)
        for n, uniform in enumerate(self.random.uniform(1)[:, 0]):
            history = self.histories[n]
            rng = np.random.default_rng(int(uniform * 2**53))
            offered = self._available_contexts(contexts[n], mask[n])
            arm, coupled = sample_candidate_arm(
                offered, history.estimate, history.sampling_gram(), scale, self.gamma, trials, rng
            )
            arms[n] = np.flatnonzero(mask[n])[arm]
            failed[n] = not coupled
        self.failure.keep(contexts, arms, failed)
        return arms

    @rechecked
    def learn(self, contexts: Floats, arms: Ints, rewards: Floats, mask: Bools) -> None:
        held = sum(history.hypothetical.size for history in self.histories)
        require_memory(3 * held, "The literal agent's history", "Use hcsa_ts, which keeps none.")
        budget = augmentation_budget(self.updates + 1, self._parameters, self.gamma, self.delta)
        augments = self.augmented_rounds < budget
        self.augmented_rounds += augments
        for n, coupled in enumerate(self.coupled_learners(contexts, arms)):
            offered = self._available_contexts(contexts[n], mask[n])
            arm = int(mask[n, : arms[n]].sum())
            if self.x_max is None:
                self.largest_norm[n] = max(self.largest_norm[n], np.linalg.norm(offered, axis=1).max())
            if not coupled:
                continue
            history = self.histories[n]
            if augments:
                history.append(orthogonal_contexts(offered, arm, self.largest_norm[n]), rewards[n])
            else:
                history.append(hypothetical_contexts(offered, arm), rewards[n])
            stacked, chosen = history.hypothetical, history.chosen
            reference = reference_estimate(stacked[chosen], history.rewards, self.gamma)
            pseudo_rewards = coupled_pseudo_rewards(stacked, chosen, history.rewards, reference, self.gamma)
            history.estimate = hcsa_estimate(stacked, pseudo_rewards)
            self.model.coef[n, :, : self.model.dim] = history.estimate.reshape(-1, self.model.dim)
            self._show_gram(n, history.gram)

    def _show_gram(self, learner: int, gram: Floats) -> None:
        """Write V's block for each parameter into the model, which gives it as its Gram matrix."""
        dim = self.model.dim
        for block in range(self.model.blocks):
            own = slice(block * dim, (block + 1) * dim)
            self.model.root[learner, block, :dim, :dim] = np.linalg.inv(np.linalg.cholesky(gram[own, own]))

    def widths_of_arms(self, contexts: Floats) -> Floats:
        all_arms = np.ones(self.model.blocks * contexts.shape[1], np.bool_)
        squares = []
        for rows, history in zip(contexts, self.histories, strict=True):
            offered = self._available_contexts(rows, all_arms)
            squares.append((offered * np.linalg.solve(history.sampling_gram(), offered.T).T).sum(axis=1))
        return np.sqrt(np.array(squares))

    def prepare_to_take_over(self, narrower: Stateful) -> Arrays:
        raise TypeError("Its history has no room for them; hcsa_ts has.")

    def _available_contexts(self, contexts: Floats, mask: Bools) -> Floats:
        if self.blueprint.layout.per_arm:
            return np.kron(np.eye(len(mask)), contexts)[mask].astype(np.float64, copy=False)
        return contexts[mask]


class _History(Stateful):
    """A history stacks the hypothetical contexts of all coupled rounds, and notes the rows played."""

    attributes_in_file = ["estimate", "gram", "hypothetical", "chosen", "rewards"]

    def __init__(self, dim: int) -> None:
        self.estimate = np.zeros(dim)
        self.gram = np.zeros((dim, dim))
        self.hypothetical = np.empty((0, dim))
        self.chosen = np.empty(0, np.int64)
        self.rewards = np.empty(0)

    def sampling_gram(self) -> Floats:
        """Return the matrix V to draw with. V_0 = 0 has no inverse, so the first round draws with I."""
        return self.gram if len(self.rewards) else np.eye(len(self.gram))

    def append(self, hypothetical: Floats, reward: float) -> None:
        self.gram += hypothetical.T @ hypothetical
        self.hypothetical = np.vstack([self.hypothetical, hypothetical])
        self.chosen = np.append(self.chosen, len(self.hypothetical) - 1)
        self.rewards = np.append(self.rewards, reward)

    def restore_arrays(self, arrays: Arrays) -> None:
        rounds = len(arrays["rewards"])
        self.hypothetical = np.empty((len(arrays["hypothetical"]), len(self.estimate)))
        self.chosen, self.rewards = np.empty(rounds, np.int64), np.empty(rounds)
        super().restore_arrays(arrays)
