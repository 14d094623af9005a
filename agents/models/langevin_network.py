"""A network whose weights are a Langevin chain, with gradients from minibatches. Needs the extra torch."""

import numpy as np

from agents.common import Floats, Ints
from agents.models.history import BLOCK, CONTEXT
from agents.models.langevin import Chain
from agents.models.network import NetworkBase, refuse_large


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
