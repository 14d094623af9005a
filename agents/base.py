"""The base of the rules that take any reward model, and what algorithms import."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from agents._core.agent import Agent as Agent
from agents.common import Bools, Floats, Ints, Span, brief, clipped, is_model, setting, short_text, some
from agents.common.model_syntax import called, model_from_text
from agents.common.registry import MODELS, models_for, rules_for
from agents.common.saved_model import as_saved
from agents.common.trust import warn_of_doubts
from agents.models.linear import PENALTY
from agents.models.protocol import RewardModel
from agents.models.regressor import Regressor, unfitted_copy
from agents.models.ridge import DISCOUNT, Ridge
from agents.models.ridge_spans import play_ridge_span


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
        """Return the model with the rule's ``ridge`` and ``discount``, or refuse those it cannot take."""
        given = cls._given_model(settings)
        chosen = Ridge() if given is None else given
        model = chosen if isinstance(chosen, RewardModel) else Regressor(estimator=chosen)
        model_settings = dict(model.resolved_settings)
        for name, usual in Ridge.declared_settings.items():
            value, declared = settings[name], model.declared_settings.get(name)
            if value == usual.default:
                continue
            if declared is not None and model_settings[name] in (declared.default, value):
                model_settings[name] = value
            elif value != cls.declared_settings[name].default:
                cause = "has no use for it" if declared is None else "sets it too"
                raise ValueError(f"Leave {name}={value} out: the reward model {short_text(chosen)} {cause}.")
        return type(model)(**model_settings)

    @classmethod
    def resolve_settings(cls, owner: str, given: Mapping[str, object]) -> dict[str, Any]:
        settings = super().resolve_settings(owner, given)
        if cls._given_model(settings) is not None:
            settings["reward_model"] = _chosen_model(settings["reward_model"])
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

    def can_play_spans(self, env: object) -> bool:
        return super().can_play_spans(env) and type(self.model) is Ridge

    def play_checked_span(self, span: Span) -> int:
        return play_ridge_span(self, span)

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


def _chosen_model(given: object) -> object:
    """Return a RewardModel or a regressor that holds only settings, from one, its class or its text."""
    model = model_from_text(given) if isinstance(given, str) else given
    if isinstance(model, type) and is_model(model):
        model = called(model)
    if isinstance(model, RewardModel):
        if type(model).__init__ is not RewardModel.__init__:
            raise ValueError(
                f"{type(model).__name__} must not define __init__, since each run builds its own copy. "
                "Declare its arguments in the class, as k: int = agents.setting(3), and create its state "
                "in setup()."
            )
        return type(model)(**model.resolved_settings)
    if not is_model(model):
        raise ValueError(
            f"reward_model must be {', '.join(MODELS)}, a subclass of agents.RewardModel, or a regressor "
            f"with fit(X, y) and predict(X); got {brief(given)}."
        )
    kind = _estimator_type(model)
    if kind != "regressor":
        raise ValueError(
            f"reward_model must predict a mean reward, and {short_text(model)} is a {kind}. Use a regressor, "
            "also for clicks, or reward_model=logistic."
        )
    return unfitted_copy(model)


def _estimator_type(model: Any) -> str:
    """Return the kind of estimator, under scikit-learn's present or its earlier convention."""
    try:
        return str(model.__sklearn_tags__().estimator_type or "regressor")
    except AttributeError:
        return getattr(model, "_estimator_type", None) or "regressor"
    except Exception as error:  # CatBoost checks its arguments only now
        raise ValueError(f"Cannot build {short_text(model)}: {clipped(str(error), 200)}") from error
