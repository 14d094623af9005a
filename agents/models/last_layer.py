"""A Bayesian linear regression on the last hidden layer of a network."""

import numpy as np

from agents._core.more_arms import NewArms
from agents.common import Floats, Ints
from agents.models.bayes_ridge import BayesRidge, NoisePrior
from agents.models.history import BLOCK, CONTEXT, REWARD, WEIGHT
from agents.models.network import Network, refuse_large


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
