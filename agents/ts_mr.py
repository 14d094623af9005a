from collections.abc import Mapping
from typing import Any

import numpy as np

from agents._core.probabilities import one_draw_of_theta, shares_of_best
from agents.base import largest
from agents.common import Bools, Floats, Layout, Probabilities, setting
from agents.oful import ConfidenceAgent


class TSMR(ConfidenceAgent):
    r"""TS-MR: Thompson sampling that hands over to OFUL in the rounds where its own bound would be poor.

    Source: Luo and Bayati (2025), Geometry-Aware Approaches for Balancing Performance and Theoretical
        Guarantees in Linear Bandits.
    Rule: Let $C(b)$ be the arms whose upper bound at the radius $b$ reaches the largest lower bound, and
        $\beta$ the radius of ``oful``. Let $i$ be 1, or 0 with ``greedy``. Let $a$ be the largest width in
        $C(\beta)$ over the least in $C(i \beta)$. While $(1 + i)(1 + a)$ is under the threshold, play as
        ``lin_ts`` does, or as ``greedy``. Otherwise play as ``oful`` does.
    Guarantee: The regret bound of ``oful``, times the threshold, while the draws stay within the radius.
    Fails: Where some arms have short contexts, $a$ stays large, and it explores as much as ``oful`` does.
    """

    threshold: float = setting(10.0, "from which a round goes to OFUL", at_least=0)
    scale: float = setting(1.0, "deviation of the draw, in widths", at_least=0)
    greedy: bool = setting(False, "correct greedy play, not Thompson sampling")

    reward_unit_powers = {"alpha": 1, "scale": 1}
    relative_cost = 5.0
    takes_many_rounds = True

    def scores(self, contexts: Floats, mask: Bools) -> Floats:
        upper_bounds, is_safe = self._bounds_and_safety(contexts, mask)
        draws = self.model.sample(contexts, self._own_scale(), self.random.normal(self.model.parameters))
        return np.where(is_safe, draws, upper_bounds)

    def probabilities_of_arms(self, contexts: Floats, mask: Bools) -> Probabilities:
        upper_bounds, is_safe = self._bounds_and_safety(contexts, mask)
        chances, draws = one_draw_of_theta(self.model, contexts, self._own_scale(), mask)
        return Probabilities(
            np.where(is_safe, chances, shares_of_best(upper_bounds, mask)), draws * is_safe[:, 0]
        )

    @classmethod
    def idle_settings(cls, layout: Layout, settings: Mapping[str, Any]) -> dict[str, str]:
        return {"scale": "greedy=False"} if settings["greedy"] else {}

    def _own_scale(self) -> float:
        return 0.0 if self.greedy else self.scale

    def _bounds_and_safety(self, contexts: Floats, mask: Bools) -> tuple[Floats, Bools]:
        """Return OFUL's scores, and for each learner whether it may play its own rule."""
        means, widths = self.model.predict(contexts)
        bonuses = self.radius() * widths
        inflation = 0 if self.greedy else 1
        may_be_best = mask & (means + bonuses >= largest(means - bonuses, mask))
        may_be_played = mask & (means + inflation * bonuses >= largest(means - inflation * bonuses, mask))
        widest, narrowest = largest(widths, may_be_best), -largest(-widths, may_be_played)
        # Multiplied out, since a context of 0 has no width.
        return means + bonuses, (1 + inflation) * (narrowest + widest) < self.threshold * narrowest
