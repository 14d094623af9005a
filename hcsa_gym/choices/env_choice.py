"""An env's name and settings become a choice, which is checked and can be built anywhere."""

import copy
import dataclasses
import functools
import inspect
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import gymnasium as gym
from gymnasium.envs.registration import EnvSpec, load_env_creator
from gymnasium.vector import AutoresetMode, SyncVectorEnv, VectorEnv

from agents.common import Layout, brief, describe, import_module, is_box, layout_of, unknown
from hcsa_gym.choices.keys import key_of
from hcsa_gym.choices.limits import refuse_nested_value
from hcsa_gym.choices.syntax import plain
from hcsa_gym.choices.user_code import accepts
from hcsa_gym.envs.linear import problem_class
from hcsa_gym.envs.problem import Problem
from hcsa_gym.envs.registry import ENTRY_POINT, env_ids
from hcsa_gym.envs.replays import Replays
from hcsa_gym.envs.single import BanditEnv
from hcsa_gym.envs.vector import BanditVectorEnv
from hcsa_gym.loop.continuing import rounds_to_play


@dataclasses.dataclass(frozen=True, eq=False)
class EnvChoice:
    """An env with its settings is built from either a ``problem`` or a ``factory``."""

    name: str
    settings: dict[str, object]  # as given, for showing
    layout: Layout
    key: str
    source: object  # the user's code behind it, if any
    problem: Problem | None = None
    factory: Callable[[], gym.Env] | None = None  # for an env that is not one of our problems
    is_log: bool = False
    label: str = ""
    tags: tuple[str, ...] = ()
    reference: str = ""  # in a suite, the agent that others are scored against here

    @property
    def horizon(self) -> int:
        return self.layout.horizon or 0

    def single(self) -> gym.Env:
        return self.factory() if self.factory else BanditEnv(self.problem)

    def vector(self, count: int) -> VectorEnv:
        if self.factory:
            return SyncVectorEnv([self.factory] * count, autoreset_mode=AutoresetMode.DISABLED)
        return BanditVectorEnv(self.problem, count)


def choose_env(env: Any, settings: Mapping[str, object]) -> EnvChoice:
    """Check an env: an id, a problem's class or function, an env object, or a function that makes one."""
    refuse_nested_value(list(settings.values()))
    if isinstance(env, str):
        spec = _find_spec(env)
        if spec.entry_point != ENTRY_POINT:
            return _outside_id(spec, dict(settings))
        defaults = dict(spec.kwargs)
        return _problem(spec.id, defaults.pop("problem"), defaults, settings)
    if isinstance(env, BanditEnv) and env.spec is not None:
        given = dict(env.spec.kwargs)
        given.pop("render_mode", None)
        return _problem(env.spec.id, given.pop("problem"), {}, given | dict(settings))
    if isinstance(env, gym.Env):
        if set(settings) - {"horizon"}:
            raise ValueError(
                "An env object takes no settings but horizon. Build it with them, or give its id."
            )
        name = env.spec.id if env.spec else type(env.unwrapped).__name__
        return _outside(name, env.unwrapped, functools.partial(copy.deepcopy, env), settings, env)
    if not callable(env):
        raise ValueError(f"Give an env id such as 'MaskedLinCB-v0', one env, or a problem; got {brief(env)}.")
    name = getattr(env, "__name__", type(env).__name__)
    draws_contexts = not isinstance(env, type) and accepts(env, None, None, None) and not accepts(env)
    if draws_contexts or (isinstance(env, type) and issubclass(env, Problem)):
        return _problem(name, env, {}, settings)
    keywords = _constructor_keywords(env, settings)
    return _outside(name, env, functools.partial(env, **keywords), settings, env)


def _find_spec(env_id: str) -> EnvSpec:
    module, _, name = env_id.rpartition(":")
    if module:
        import_module(module)
    if name not in gym.registry and Path(env_id[:200]).is_file():
        raise ValueError(f"{env_id} is a file. Give it as the setting data= of TableCB-v0 or of LogCB-v0.")
    if name not in gym.registry:
        raise ValueError(unknown("env", name, env_ids()) + " For an env of your own, write module:EnvId.")
    return gym.registry[name]


def verbatim_settings(env_id: str) -> tuple[str, ...]:
    """Return the settings, such as paths and column names, that the command line must not interpret."""
    spec = _find_spec(env_id)
    kind = problem_class(spec.kwargs["problem"]) if spec.entry_point == ENTRY_POINT else None
    return getattr(kind, "verbatim_settings", ())


def _problem(
    name: str, source: object, defaults: dict[str, object], settings: Mapping[str, object]
) -> EnvChoice:
    kind = problem_class(source)
    problem = kind(**(defaults | dict(settings)))
    source = load_env_creator(source) if isinstance(source, str) else source
    key = key_of(source, problem.rounds_identity())
    env = BanditEnv(problem)
    return EnvChoice(name, plain(settings), layout_of(env), key, source, problem, is_log=_is_log(env))


def _is_log(env: gym.Env) -> bool:
    return isinstance(getattr(env.unwrapped, "episodes", None), Replays)


def _outside_id(spec: Any, settings: dict[str, object]) -> EnvChoice:
    try:
        entry_point = spec.entry_point
        creator = load_env_creator(entry_point) if isinstance(entry_point, str) else entry_point
    except Exception as error:
        raise ValueError(f"Loading the env {spec.id} failed with {describe(error)}") from error
    portable = dataclasses.replace(spec, entry_point=creator)
    factory = functools.partial(gym.make, portable, **_constructor_keywords(creator, settings))
    identity = [creator, spec.kwargs, spec.max_episode_steps, [vars(w) for w in spec.additional_wrappers]]
    return _outside(spec.id, creator, factory, settings, identity)


def _outside(
    name: str, source: object, factory: Callable[[], gym.Env], settings: Mapping[str, Any], identity: object
) -> EnvChoice:
    try:
        env = factory()
    except Exception as error:
        raise ValueError(f"Building the env {name} failed with {describe(error)}") from error
    layout = layout_of(env, rounds_to_play(env, settings.get("horizon")))
    if not is_box(env.observation_space):
        factory = functools.partial(_flattened, factory)  # users' agents read the size from the space
    env.close()
    key = key_of(source, identity, settings, layout.horizon)
    return EnvChoice(name, plain(settings), layout, key, source, factory=factory, is_log=_is_log(env))


def _flattened(factory: Callable[[], gym.Env]) -> gym.Env:
    return gym.wrappers.FlattenObservation(factory())


def _constructor_keywords(creator: Any, settings: Mapping[str, object]) -> dict[str, Any]:
    """Return the settings for the constructor. One that takes no horizon leaves that to the loop."""
    takes_horizon = "horizon" in inspect.signature(creator).parameters
    return {key: value for key, value in settings.items() if key != "horizon" or takes_horizon}
