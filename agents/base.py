"""The base of the rules that take any reward model, and what algorithms import."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from agents._core.agent import Agent as Agent
from agents.common import Bools, Floats, Ints, setting, short_text, some
from agents.common.registry import MODELS, models_for, rules_for
from agents.common.saved_model import as_saved
from agents.common.trust import warn_of_doubts
from agents.models.choosing import chosen_model, with_rules_settings
from agents.models.linear import PENALTY
from agents.models.protocol import RewardModel
from agents.models.ridge import DISCOUNT, Ridge


class RidgeAgent(Agent):
    """An ``Agent`` whose reward model is a ridge regression, unless ``reward_model`` names another.

    Define ``scores``, and list in ``needs_of_model`` what it asks of the model beside means. The arguments
    are those of ``Agent``, and its settings include ``ridge``, ``discount`` and ``reward_model``.
    """

    ridge: float = PENALTY
    discount: float = DISCOUNT

    model: RewardModel
    optional_settings = Agent.optional_settings | {
        "reward_model": setting(None, f"{', '.join(MODELS)}, or a regressor such as sklearn.svm.SVR(C=3)")
    }

    @classmethod
    def planned_model(cls, settings: Mapping[str, object]) -> RewardModel:
        model = cls._given_model(settings)
        return with_rules_settings(Ridge() if model is None else model, cls, settings)

    @classmethod
    def resolve_settings(cls, owner: str, given: Mapping[str, object]) -> dict[str, Any]:
        settings = super().resolve_settings(owner, given)
        if cls._given_model(settings) is not None:
            settings["reward_model"] = chosen_model(settings["reward_model"])
            provided = cls.planned_model(settings).provides
            if lacking := [need for need in cls.needs_of_model if need not in provided]:
                raise ValueError(
                    f"{owner} needs {' and '.join(lacking)}, which {short_text(settings['reward_model'])} "
                    f"does not give. That model works under: {some(rules_for(provided))}. {owner} works "
                    f"with: {some(models_for(cls.needs_of_model))}."
                )
        return settings

    def learn(self, contexts: Floats, arms: Ints, rewards: Floats, mask: Bools) -> None:
        self.model.update(contexts, arms, rewards)  # with no mask, since a subclass may pass on fewer arms

    def saved_settings(self) -> dict[str, object]:
        model = self._given_model(self.resolved_settings)
        if model is None:
            return dict(self.resolved_settings)
        saved = as_saved(model)
        warn_of_doubts(saved.outside_names, saved.doubts)
        return self.resolved_settings | {"reward_model": saved.text}

    def names_to_trust(self) -> list[str]:
        model = self._given_model(self.resolved_settings)
        if model is None:
            return super().names_to_trust()
        saved = as_saved(model)
        return list(dict.fromkeys([*super().names_to_trust(), *saved.outside_names, *saved.doubts]))

    @classmethod
    def _given_model(cls, settings: Mapping[str, object]) -> object:
        """Return the reward model given, if any. It is None if a subclass has a setting of that name."""
        return None if "reward_model" in cls.declared_settings else settings.get("reward_model")


def largest(values: Floats, mask: Bools) -> Floats:
    """Return each learner's largest value among its available arms, with shape (learners, 1)."""
    return values.max(axis=1, keepdims=True, where=mask, initial=-np.inf)
