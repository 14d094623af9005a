"""From what a user gives as ``reward_model=`` to a model."""

from collections.abc import Mapping
from typing import Any

from agents.common import Configurable, brief, clipped, is_model, short_text
from agents.common.model_syntax import called, model_from_text
from agents.common.registry import MODELS
from agents.models.protocol import RewardModel
from agents.models.regressor import Regressor, unfitted_copy
from agents.models.ridge import Ridge


def chosen_model(given: object) -> object:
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


def with_rules_settings(
    chosen: object, rule: type[Configurable], settings: Mapping[str, object]
) -> RewardModel:
    """Return the model with its rule's ``ridge`` and ``discount``, or refuse those if it cannot take them."""
    model = chosen if isinstance(chosen, RewardModel) else Regressor(estimator=chosen)
    model_settings = dict(model.resolved_settings)
    for name, usual in Ridge.declared_settings.items():
        value, declared = settings[name], model.declared_settings.get(name)
        if value == usual.default:
            continue
        if declared is not None and model_settings[name] in (declared.default, value):
            model_settings[name] = value
        elif value != rule.declared_settings[name].default:
            cause = "has no use for it" if declared is None else "sets it too"
            raise ValueError(f"Leave {name}={value} out: the reward model {short_text(chosen)} {cause}.")
    return type(model)(**model_settings)


def _estimator_type(model: Any) -> str:
    """Return the kind of estimator, under scikit-learn's present or its earlier convention."""
    try:
        return str(model.__sklearn_tags__().estimator_type or "regressor")
    except AttributeError:
        return getattr(model, "_estimator_type", None) or "regressor"
    except Exception as error:  # CatBoost checks its arguments only now
        raise ValueError(f"Cannot build {short_text(model)}: {clipped(str(error), 200)}") from error
