import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from agents._core.state import NewArms
from agents.common import Bools, Floats, Ints, Layout, setting
from agents.models.linear import LinearModel
from agents.oful import ConfidenceAgent

_ROUNDING = 1e-9  # on basis arms det A can grow by exactly the factor, which is no switch


class RarelySwitchingOFUL(ConfidenceAgent):
    r"""Rarely switching OFUL: keep one policy until the rounds played have told much more.

    Source: Abbasi-Yadkori, Pal and Szepesvari (2011), Improved Algorithms for Linear Stochastic Bandits.
    Rule: Play as ``oful`` does, but with the $r$, $A$ and $\beta$ of the latest switch. Switch when $\det A$
        has grown by more than the factor 1 + growth since then. It logs its ``switches``. Its
        estimates and widths, and so its measures, are those of all rounds so far, not of the switch. With
        ``radius_of=ren``, $\beta$ is the larger of $\sqrt{128 d \log t}$ and $(8 / 3) \log t$, as in the
        experiments of Ren, Jin and Xu (2024).
    Guarantee: The regret bound of ``oful`` times the root of 1 + growth, with $O(d \log T)$ switches.
    Fails: It explores as much as ``oful`` does.
    """

    growth: float = setting(0.5, "by which det A must grow for a switch", at_least=0)
    radius_of: str = setting("oful", "whose radius to use", choices=("oful", "ren"))

    relative_cost = 2.5
    attributes_in_file = ["kept", "kept_radius", "switches"]

    @classmethod
    def resolve_settings(cls, owner: str, given: Mapping[str, object]) -> dict[str, Any]:
        settings = super().resolve_settings(owner, given)
        if getattr(cls.planned_model(settings), "discount", 1) < 1:
            raise ValueError(
                f"{owner}: under discount=, det A stops growing, and so would its learning. Use oful."
            )
        return settings

    @classmethod
    def idle_settings(cls, layout: Layout, settings: Mapping[str, Any]) -> dict[str, str]:
        is_rens = settings["radius_of"] == "ren"
        return dict.fromkeys(("sigma", "norm_bound", "delta"), "radius_of='oful'") if is_rens else {}

    def setup(self) -> None:
        super().setup()
        self.kept = LinearModel(ridge=self.model.ridge).built_for(self.blueprint)
        self.kept_radius = self._radius_after(0)
        self.switches = np.zeros(self.blueprint.learners, np.int64)

    def scores(self, contexts: Floats, mask: Bools) -> Floats:
        means, widths = self.kept.predict(contexts)
        return means + self.kept_radius * widths

    def learn(self, contexts: Floats, arms: Ints, rewards: Floats, mask: Bools) -> None:
        super().learn(contexts, arms, rewards, mask)
        gains = (self.model.log_det() - self.kept.log_det())[:, 0]
        switching = gains > math.log1p(self.growth) * (1 + _ROUNDING)
        if switching.any():
            self.kept.coef[switching] = self.model.coef[switching]
            self.kept.root[switching] = self.model.root[switching]
            self.kept_radius[switching] = self._radius_after(self.updates + 1)[switching]
            self.switches += switching

    def start_new_arms(self, new_arms: NewArms) -> None:
        super().start_new_arms(new_arms)
        self.kept.coef[0, new_arms.blocks] = self.model.coef[0, new_arms.blocks]

    def logged_scalars(self) -> dict[str, Any]:
        return {"switches": self.switches}

    def _radius_after(self, rounds: int) -> Floats:
        if self.radius_of == "oful":
            return self.radius()
        log_t = math.log(max(rounds, 1))
        radius = max(math.sqrt(128 * self.model.parameters * log_t), 8 / 3 * log_t)
        return np.full((self.blueprint.learners, 1), self.alpha * radius)
