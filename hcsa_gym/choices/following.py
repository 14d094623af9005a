"""An agent's setting follows an env's if it is written as in ``oful:sigma=env.noise``."""

import inspect
import numbers
import re
from collections.abc import Callable, Mapping

from agents.common import Configurable, unknown
from hcsa_gym.choices.env_choice import EnvChoice
from hcsa_gym.envs.problem import optional_value

_FOLLOWS = re.compile(r"env\.([^\W\d]\w*)")
_DEVIATION_OF_A_COIN = 0.5  # no reward of 0 or 1 has a larger one, and each is sub-Gaussian with it


def followed_names(settings: Mapping[str, object]) -> dict[str, str]:
    """Return the env's setting that each of an agent's names, if it names one."""
    texts = {key: value for key, value in settings.items() if isinstance(value, str)}
    return {key: found[1] for key, text in texts.items() if (found := _FOLLOWS.fullmatch(text))}


def must_follow(target: Callable[..., object], settings: Mapping[str, object]) -> list[str]:
    """Return the settings that name an env's and cannot be text, as a path such as ``env.yaml`` can."""
    return [key for key in followed_names(settings) if not _may_be_text(target, key)]


def followed_values(
    target: Callable[..., object], settings: Mapping[str, object], env: EnvChoice
) -> dict[str, object]:
    """Return the values that an agent's settings take from an env."""
    offered, required = _settings_of(env), must_follow(target, settings)
    values = {}
    for key, name in followed_names(settings).items():
        if name not in offered:
            if key in required:
                raise ValueError(unknown("env setting", name, offered))
        elif offered[name] is None:
            raise ValueError(f"env.{name} has no value here. Give the env {name}=, or give {key}= a value.")
        else:
            values[key] = offered[name]
    return values


def _may_be_text(target: Callable[..., object], key: str) -> bool:
    if isinstance(target, type) and issubclass(target, Configurable):
        declared = (target.optional_settings | target.declared_settings).get(key)
        if declared is not None:
            return declared.kind in (str, object) and not declared.choices
    parameter = inspect.signature(target).parameters.get(key)
    if parameter is None:
        return True
    is_annotated_as_number = parameter.annotation in (int, float, "int", "float")
    return not is_annotated_as_number and not isinstance(parameter.default, numbers.Number)


def _settings_of(env: EnvChoice) -> dict[str, object]:
    """Return an env's sizes and settings. Of an env that is not ours, only the given ones are known."""
    sizes = {"dim": env.layout.dim, "n_arms": env.layout.n_arms, "horizon": env.horizon}
    problem = env.problem
    if problem is None:
        return sizes | env.settings
    settings = {name: getattr(problem, name) for name in problem.declared_settings}
    settings |= {name: optional_value(problem, name) for name in problem.optional_settings}
    if settings.get("noise_kind") == "bernoulli":
        settings["noise"] = _DEVIATION_OF_A_COIN
    return settings | sizes
