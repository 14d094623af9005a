"""Neural networks as reward models. They need the extra torch."""

from typing import TYPE_CHECKING, Any

import numpy as np

from agents._core.random import generator_for
from agents._core.state import Arrays, NewArms
from agents.common import Configurable, Cost, Floats, Ints, Layout, require_extra, require_memory, setting
from agents.models.bayes_ridge import BayesRidge, NoisePrior
from agents.models.history import BLOCK, CONTEXT, REWARD, WEIGHT, History
from agents.models.langevin import Chain
from agents.models.protocol import RewardModel

if TYPE_CHECKING:
    from agents._core.mlp import Rows, Tensor

_LARGEST = 1e8  # a gradient's square must fit a float32
_EARLY_GROWTH = 0.1  # of the rows between two trainings, until that exceeds train_every
_STARTING_STREAM, _TRAINING_STREAM = 6, 7
_MICROSECONDS_A_ROUND, _MICROSECONDS_A_PRODUCT = 30.0, 1.5e-4


class Architecture(Configurable):
    """The settings that a network shares with the agents that stand on one."""

    hidden: int = setting(100, "units in each hidden layer", at_least=1, at_most=100_000)
    depth: int = setting(1, "hidden layers", at_least=1, at_most=16)
    batch_size: int = setting(64, "rows in a gradient step", at_least=1, at_most=100_000)
    device: str = setting("cpu", "where PyTorch computes, such as cuda")

    imports_when_built = ("torch",)  # so that results under another version are not reused


class Training(Architecture):
    """The settings of a network and of its training by Adam, which it shares with its agents."""

    learning_rate: float = setting(0.003, "Adam's step size", above=0, at_most=10)
    train_every: int = setting(10, "rounds between two trainings; fewer at first", at_least=1)
    steps: int = setting(10, "gradient steps in a training", at_least=1, at_most=10**6)


class NetworkBase(RewardModel, Architecture):
    """A ReLU network for each learner, and the rows that it has met. A subclass says how it learns."""

    ridge: float = setting(1.0, "lambda: what each weight's sum of squared gradients starts at", above=0)

    heads = False  # with one context a round: an output for each arm, in place of a block of inputs
    attributes_in_file = ["network", "history", "loss"]

    def setup(self) -> None:
        require_extra("torch", "A neural network", "torch")
        from agents._core.mlp import MLP

        sizes = self._sizes(self.blueprint.layout)
        floats = 2 * self.learners * self.batch_size * sum(sizes)
        require_memory(floats, "A minibatch", "Lower batch_size or hidden.")
        generators = [generator_for(seed, _STARTING_STREAM) for seed in self.blueprint.seeds]
        self.network = MLP(sizes, generators, self.device, self.ridge)
        self.history = History(self.learners, self.dim)
        self.loss = np.zeros(self.learners)

    def row_means(self, contexts: Floats) -> Floats:
        return self.by_block(self.network.forward(self.for_every_block(contexts)).values)

    def logged_scalars(self) -> dict[str, Floats]:
        return {"loss": self.loss}

    def cost(self, layout: Layout) -> Cost:
        sizes = np.array(self._sizes(layout))
        weights = int(sizes[:-1] @ sizes[1:])
        microseconds = _MICROSECONDS_A_ROUND + _MICROSECONDS_A_PRODUCT * weights * self.batch_size
        return Cost(microseconds, 4 * weights + layout.expected_rounds * (CONTEXT + layout.dim))

    def start_new_arms(self, new_arms: NewArms) -> None:
        """Copy that arm's weights: those of its output, or of its block of inputs."""
        weights = self.network.weights
        best, first = new_arms.best_block, new_arms.blocks.start
        if self.heads:
            for array in (weights.matrices[-1], weights.biases[-1]):
                array[0, :, first : self.blocks] = array[0, :, best, None].clone()
        else:
            by_block = weights.matrices[0].view(self.blocks, self.dim, -1)
            by_block[first:] = by_block[best].clone()

    def minibatch(self, indices: Ints) -> tuple["Rows", Floats, Floats]:
        """Return some rows of each learner's history, with their rewards and weights."""
        rows = self.history.buffer[np.arange(self.learners)[:, None], indices]
        return self.as_rows(rows[..., CONTEXT:], rows[..., BLOCK]), rows[..., REWARD], rows[..., WEIGHT]

    def as_rows(self, contexts: Floats, blocks: Ints | Floats) -> "Rows":
        """Return the network's rows. A block selects an output or, with no heads, the inputs to fill."""
        from agents._core.mlp import Rows

        blocks = blocks.astype(np.int64)
        outputs = blocks if self.heads else np.zeros_like(blocks)
        selector = outputs[..., None] == np.arange(self.network.outputs)
        if self.heads or self.blocks == 1:
            return Rows(contexts, selector)
        inputs = np.zeros((blocks.size, self.blocks, self.dim), np.float32)
        inputs[np.arange(blocks.size), blocks.ravel()] = contexts.reshape(-1, self.dim)
        return Rows(inputs.reshape(*blocks.shape, -1), selector)

    def for_every_block(self, contexts: Floats) -> "Rows":
        refuse_large(contexts)
        blocks = np.repeat(np.arange(self.blocks), contexts.shape[1])
        return self.as_rows(np.tile(contexts, (1, self.blocks, 1)), np.tile(blocks, (self.learners, 1)))

    def by_block(self, values: "Floats | Tensor") -> Floats:
        """Return the values for the rows of ``for_every_block``, as (learners, blocks, rows)."""
        array = values if isinstance(values, np.ndarray) else values.cpu().numpy()
        return array.astype(np.float64).reshape(self.learners, self.blocks, -1)

    def _sizes(self, layout: Layout) -> list[int]:
        hidden = [self.hidden] * self.depth
        if self.heads:
            return [layout.dim, *hidden, layout.blocks]
        return [layout.blocks * layout.dim, *hidden, 1]


class Network(NetworkBase, Training):
    r"""A small ReLU network. Needs the extra torch.

    Fit: It is trained now and then by Adam, on minibatches of all its rows, to the squared error.
    Width: $\sqrt{\lambda \sum_i g_i^2 / U_i}$, where $g$ is the gradient of a prediction by the weights. Each
        $U_i$ starts at $\lambda$, which is ``ridge``, and gains the $g_i^2$ of each row that is learned
        (Zhou, Li and Gu 2020).
    """

    provides = ("means", "widths")
    attributes_in_file = ["trained_rows"]
    bypassed_hooks = {"row_widths": "predict"}

    def setup(self) -> None:
        super().setup()
        self.trained_rows = 0
        draws = 2 * self.learners * self.steps * self.batch_size
        require_memory(draws, "The minibatches of one training", "Lower steps or batch_size.")

    def learn(self, contexts: Floats, blocks: Ints, rewards: Floats, weights: Floats) -> None:
        refuse_large(contexts, rewards)
        done = 0
        while done < rewards.shape[1]:
            due = self.trained_rows + int(np.clip(_EARLY_GROWTH * self.trained_rows, 1, self.train_every))
            some = np.s_[:, done : done + due - self.history.length]
            new_rows = contexts[some], blocks[some], rewards[some], weights[some]
            self.history.append(*new_rows)
            self.update_uncertainty(*new_rows)
            done += rewards[some].shape[1]
            if self.history.length == due:
                self.train()

    def update_uncertainty(self, contexts: Floats, blocks: Ints, rewards: Floats, weights: Floats) -> None:
        """Add new rows to the uncertainty, under the weights as they are."""
        self.network.add_curvature(self.network.forward(self.as_rows(contexts, blocks)), weights)

    def catch_up(self) -> None:
        if self.history.length > self.trained_rows:
            self.train()

    def train(self) -> None:
        """Train on minibatches that follow from the seed and the count of rows, so no generator is saved."""
        rows = self.trained_rows = self.history.length
        generators = [generator_for(seed, _TRAINING_STREAM, rows) for seed in self.blueprint.seeds]
        draws = np.array([rng.integers(rows, size=(self.steps, self.batch_size)) for rng in generators])
        total: Any = 0
        for step in range(self.steps):
            batch, rewards, weights = self.minibatch(draws[:, step])
            total += self.network.add_squared_error(batch, rewards, weights / self.batch_size)
            self.network.adam_step(self.learning_rate)
        self.loss[:] = total.cpu().numpy() / self.steps

    def row_widths(self, contexts: Floats) -> Floats:
        return self._means_and_widths(contexts)[1]

    def predict(self, contexts: Floats) -> tuple[Floats, Floats]:
        means, widths = self._means_and_widths(self.blueprint.inputs.contexts(contexts))
        return means.reshape(self.learners, -1), widths.reshape(self.learners, -1)

    def restore_arrays(self, arrays: Arrays) -> None:
        super().restore_arrays(arrays)
        longest_wait = max(1, min(self.trained_rows, self.train_every))
        if not 0 <= self.history.length - self.trained_rows < longest_wait:
            raise ValueError("its next training lies in the past")

    def _means_and_widths(self, contexts: Floats) -> tuple[Floats, Floats]:
        passed = self.network.forward(self.for_every_block(contexts))
        variances = self.by_block(self.network.variances(passed))
        return self.by_block(passed.values), np.sqrt(self.ridge * variances)


def refuse_large(*arrays: Floats) -> None:
    """Refuse values that are too large for a network, before anything changes."""
    largest = max(np.abs(array).max(initial=0) for array in arrays)
    if not largest <= _LARGEST:
        raise ValueError(
            f"A network computes in float32, so contexts and rewards must be at most {_LARGEST:g} in size; "
            f"got {largest:g}. Standardise them. The agent is unchanged."
        )


class LastLayer(Network, NoisePrior):
    """``regression`` learns each row as it comes. After a training it is fitted anew, on the new features."""

    heads = True  # the regression has a block for each arm, so the features must be common to all
    attributes_in_file = ["regression"]

    def setup(self) -> None:
        super().setup()
        on_features = self.blueprint.with_layout(dim=self.hidden + 1)
        self.regression = BayesRidge.among(self.resolved_settings).built_for(on_features)

    def features(self, contexts: Floats) -> Floats:
        """Return the last layer's units and an intercept."""
        refuse_large(contexts)
        units = self.network.last_layer(contexts)
        return np.concatenate([units, np.ones((*units.shape[:2], 1))], axis=2)

    def update_uncertainty(self, contexts: Floats, blocks: Ints, rewards: Floats, weights: Floats) -> None:
        self.regression.learn(self.features(contexts), blocks.copy(), rewards.copy(), weights.copy())

    def train(self) -> None:
        super().train()
        rows = self.history.rows
        features = self.features(rows[..., CONTEXT:])
        self.regression.refit(features, rows[..., BLOCK], rows[..., REWARD], rows[..., WEIGHT])

    def start_new_arms(self, new_arms: NewArms) -> None:
        super().start_new_arms(new_arms)
        self.regression.start_new_arms(new_arms)

    def row_means(self, contexts: Floats) -> Floats:
        return self.regression.row_means(self.features(contexts))

    def predict(self, contexts: Floats) -> tuple[Floats, Floats]:
        return self.regression.predict(self.features(self.blueprint.inputs.contexts(contexts)))


class NetworkChain(Chain, NetworkBase):
    """The loss is (1/2) sum (y - f(x))^2 + (ridge / 2) |weights|^2, and h is step_size over the rows."""

    def setup(self) -> None:
        Chain.setup(self)
        NetworkBase.setup(self)

    def add_rows(self, contexts: Floats, blocks: Ints, rewards: Floats, weights: Floats) -> None:
        refuse_large(contexts, rewards)
        self.history.append(contexts, blocks, rewards, weights)

    def take_steps(self, generators: list[np.random.Generator]) -> None:
        network = self.network
        rows = self.history.length
        steps = self.steps or 2
        step_size = self.step_size or 0.3
        deviation = np.float32(np.sqrt(2 * step_size / (rows * self.beta)))
        for step in range(steps):
            indices = np.array([rng.integers(rows, size=self.batch_size) for rng in generators])
            batch, rewards, weights = self.minibatch(indices)
            loss = network.add_squared_error(batch, rewards, weights / self.batch_size)
            window = self.offers.window(self.walks * steps + step) if self.offers else None
            if window:
                passed = network.forward(self.as_rows(window.rows[..., CONTEXT:], window.rows[..., BLOCK]))
                bonus = window.slopes(passed.values.cpu().numpy(), self.feel_good_cap)
                network.add_gradient(passed, -self.feel_good * bonus / rows)
            normals = np.array([rng.standard_normal(network.size, np.float32) for rng in generators])
            network.langevin_step(step_size, self.ridge / rows, deviation * normals)
        self.loss[:] = loss.cpu().numpy()
