"""An agent's name and settings become a choice, which is checked and can be built anywhere."""

import functools
import inspect
import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Literal

import numpy as np
from gymnasium.vector import VectorEnv

from agents import Agent, common
from agents.common import AGENTS, Floats, Layout, brief, clipped, describe, unknown
from hcsa_gym.choices.env_choice import EnvChoice
from hcsa_gym.choices.following import followed_names, followed_values, must_follow
from hcsa_gym.choices.keys import key_of
from hcsa_gym.choices.syntax import Grid, agent_text, combinations, parse_agent, plain, split_label
from hcsa_gym.choices.user_code import accepts, import_object
from hcsa_gym.data.features.rounds import form_of
from hcsa_gym.data.spelling import UNKNOWN, indices_among
from hcsa_gym.loop.adapter import AgentList, Mask, failure
from hcsa_gym.sb3.trainers import TRAINERS, BuildsAModelError, Trainer, is_a_model


@dataclass(frozen=True, eq=False)
class AgentChoice:
    """A chosen agent runs as a batch, as one object for each seed, or by its own training loop."""

    name: str
    settings: dict[str, object]  # as given
    resolved: dict[str, object]  # with the defaults, where they are declared
    kind: Literal["batch", "single", "trainer"]
    target: Any
    key: str
    is_labelled: bool = False  # whether the user chose its name
    code: str = ""  # the part of the key that all its settings share
    followed: dict[str, object] = field(default_factory=dict)  # the values that ``on`` took from an env

    @property
    def label(self) -> str:
        return agent_text(self.name, self.settings)

    @property
    def algorithm(self) -> str:
        """Return the registered name, or that of the user's class or function, whatever the label."""
        target = getattr(self.target, "func", self.target)
        if isinstance(target, type) and common.name_of(target) in AGENTS:
            return common.name_of(target)
        for name, trainer in TRAINERS.items():
            if trainer is target:
                return name
        defined_as = getattr(target, "__name__", "<>")
        return self.name if defined_as.startswith("<") else defined_as

    @property
    def is_builtin(self) -> bool:
        """Return whether all the agent's code is ours."""
        return self.kind == "batch" and all(map(common.is_built_in, self.definitions))

    @functools.cached_property
    def definitions(self) -> list[object]:
        """Return the agent's class or factory, and the classes and functions in its settings."""
        return [self.target, *common.definitions_in(self.arguments)]

    @property
    def arguments(self) -> dict[str, object]:
        """Return the settings, with a model in place of its text, which a worker may fail to import."""
        models = {key: value for key, value in self.resolved.items() if common.is_model(value)}
        return self.settings | self.followed | models

    def on(self, env: EnvChoice) -> "AgentChoice":
        """Return the agent as it plays an env, with that env's values for settings such as ``env.noise``."""
        if not followed_names(self.settings):
            return self
        try:
            followed = followed_values(self.target, self.settings, env)
            settled = _choice(self.name, self.target, self.code, self.settings | followed)
        except ValueError as error:
            raise ValueError(f"{clipped(self.label)} on {clipped(env.label or env.name)}: {error}") from error
        return replace(self, resolved=settled.resolved, key=settled.key, followed=followed)

    def build_for_table(self, layout: Layout, arm_names: list[str], seed: int) -> Any:
        """Build one agent, for rows that no env serves."""
        if self.kind == "trainer":
            raise ValueError(
                f"{self.name} trains in its own loop, and cannot learn from rows. Choose another."
            )
        if following := must_follow(self.target, self.settings):
            key = following[0]
            raise ValueError(
                f"{self.name}: {key}={self.settings[key]} follows an env's setting, but rows have no env. "
                f"Give {key}= a value."
            )
        try:
            if self.kind == "batch":
                return self.target(seed=seed, **layout.keywords(), **self.arguments)
            spaces = common.with_spaces_of(layout)
            spaces.arm_names = arm_names
            return self.target(spaces, seed=seed, **self.arguments)
        except Exception as error:
            raise failure(self.label, [seed], 0, f"building it raised {describe(error)}") from error

    def build(self, env: EnvChoice, vector: VectorEnv, seeds: Sequence[int]) -> object:
        """Build an agent for a vector env. Raises BuildsAModelError if it must be trained by ``model``."""
        if self.kind == "trainer":
            raise BuildsAModelError
        members: list[object] = []
        try:
            if self.kind == "batch":
                return self.target(vector, seed=list(seeds), horizon=env.horizon, **self.arguments)
            for seed in seeds:
                members.append(self.target(env.single(), seed=seed, **self.arguments))
                if is_a_model(members[-1]):
                    break
                if not all(hasattr(members[-1], method) for method in ("act", "update")):
                    raise TypeError(f"it returned {brief(members.pop())}, which lacks act or update")
        except (Exception, SystemExit) as error:
            culprits = seeds if self.kind == "batch" else [seeds[len(members)]]
            raise failure(self.label, culprits, 0, f"building it raised {describe(error)}") from error
        if is_a_model(members[-1]):
            raise BuildsAModelError
        return AgentList(members)

    def model(self, seed: int, env: Any) -> Any:
        """Build a model of stable-baselines3 for one run."""
        if self.kind == "trainer":
            return self.target(**self.arguments).model(env)
        return self.target(env, seed=seed, **self.arguments)


def choose_agents(entry: Any, name: str | None = None) -> list[AgentChoice]:
    """Return one choice for each combination of an entry's settings.

    An entry is text such as ``lin_ts:scale=0.1,1`` or ``LinTS=lin_ts``, a class or a factory, or a
    pair of one of those and a dict of settings, in which a list is a grid.
    """
    target, extra = entry if is_pair(entry) else (entry, {})
    grid: Grid = {}
    if isinstance(target, str):
        label, target = split_label(target)
        name = name or label
    is_labelled = bool(name)
    if isinstance(target, str) and target.startswith("arm:"):
        name = name or target
        target = functools.partial(FixedArm, arm=target.removeprefix("arm:"))
    if isinstance(target, str):
        if re.fullmatch(r"[\w.]+:[A-Z]\w*|.*[/\\].*\.\w+", target[:500]) and "=" not in target:
            raise ValueError(
                f"Name your agent as module.Class, with the module in the working directory; "
                f"got {brief(target)}."
            )
        text, grid = parse_agent(target)
        name = name or text
        target = _target_named(text)
    if not callable(target):
        raise ValueError(
            f"An agent is a name, a class, or a factory (env, seed=...); got {brief(target)}. "
            "Each seed needs a fresh agent, so pass the class, not an instance."
        )
    name = name or getattr(getattr(target, "func", target), "__name__", type(target).__name__)
    grid |= {key: values if _is_grid(values) else [values] for key, values in extra.items()}
    code = key_of(target)
    choices = [_choice_for_any_env(name, target, code, settings) for settings in combinations(grid)]
    distinct = {choice.key: choice for choice in choices}.values()
    return [replace(choice, is_labelled=is_labelled, code=code) for choice in distinct]


def is_pair(entry: object) -> bool:
    """Return whether this is one entry with its settings, and not two entries."""
    return isinstance(entry, tuple | list) and len(entry) == 2 and isinstance(entry[1], Mapping)


def _is_grid(values: object) -> bool:
    return isinstance(values, list | range) or (isinstance(values, np.ndarray) and values.ndim == 1)


def _target_named(name: str) -> object:
    if "." in name.strip("."):
        return import_object(name)
    if name in TRAINERS:
        return TRAINERS[name]
    if name in AGENTS:
        return common.agent_class(name)
    raise ValueError(
        unknown("agent", name, [*AGENTS, *TRAINERS]) + " For a class of your own, write module.Class."
    )


def _choice_for_any_env(name: str, target: Any, code: str, settings: dict[str, object]) -> AgentChoice:
    """Check the settings, but for those that follow an env's, which ``AgentChoice.on`` checks."""
    is_declared = _runs_as_batch(target) or (isinstance(target, type) and issubclass(target, Trainer))
    following = {key: settings[key] for key in must_follow(target, settings)}
    if not following or not is_declared:
        return _choice(name, target, code, settings)
    choice = _choice(name, target, code, {key: settings[key] for key in settings if key not in following})
    resolved = choice.resolved | following
    return replace(choice, settings=settings, resolved=resolved, key=key_of(choice.key, following))


def _choice(name: str, target: Any, code: str, settings: dict[str, object]) -> AgentChoice:
    if isinstance(target, type) and issubclass(target, Trainer):
        resolved = target(**settings).resolved_settings
        key = key_of(code, resolved, target.versions())
        return AgentChoice(name, settings, plain(resolved), "trainer", target, key)
    if _runs_as_batch(target):
        resolved = target.resolve_settings(name, settings)
        return AgentChoice(name, settings, resolved, "batch", target, key_of(code, resolved))
    if isinstance(target, type) and hasattr(target, "learn") and not hasattr(target, "act"):
        raise ValueError(
            f"For a model such as {target.__name__}, give a function that builds it, as in "
            f'lambda env, seed: {target.__name__}("MlpPolicy", env, seed=seed).'
        )
    for method in ("act", "update"):
        if isinstance(target, type) and not callable(getattr(target, method, None)):
            raise ValueError(f"{name} has no {method} method. An agent needs act and update.")
    _check_signature(name, target, settings)
    return AgentChoice(name, settings, plain(settings), "single", target, key_of(code, settings))


def _runs_as_batch(target: object) -> bool:
    """Return whether the class keeps Agent's public methods. One that replaces them may assume one env."""
    methods = ("__init__", "act", "update", "estimate")
    return isinstance(target, type) and all(getattr(target, m, None) is getattr(Agent, m) for m in methods)


def _check_signature(name: str, target: Callable[..., object], settings: dict[str, object]) -> None:
    signature = inspect.signature(target)
    try:
        signature.bind(None, seed=0, **settings)
    except TypeError as error:
        names = list(signature.parameters)
        refused = [key for key in settings if key in ("seed", *names[:1])]  # the call itself gives these
        if not refused and accepts(target, None, seed=0, **dict.fromkeys(settings.keys() & names)):
            refused = [key for key in settings if key not in names]
        if refused and refused[0] not in names[2:]:
            raise ValueError(unknown(f"{name} setting", refused[0], names[2:])) from error
        raise ValueError(
            f"{name} must be callable as {name}(env, seed=seed, **settings): {clipped(str(error))}."
        ) from error


class FixedArm:
    """Always plays one arm. Where that is not on offer, it draws among those that are."""

    def __init__(self, env: Any, seed: int, arm: str) -> None:
        encoding = getattr(env.unwrapped, "table_encoding", None)
        if encoding is not None and form_of(encoding).arms_are_rows:
            raise ValueError("here an arm is only a position among a round's candidates, so none is fixed")
        numbers = list(map(str, range(common.single_spaces(env)[1].n)))
        names = getattr(env.unwrapped, "arm_names", None) or numbers
        self._arm, self._n_arms = int(indices_among([arm.strip()], names)[0]), len(names)
        if self._arm == UNKNOWN:
            raise ValueError(unknown("arm", arm, names))
        self._rng = np.random.default_rng(seed)

    def act(self, contexts: Floats, mask: Mask = None) -> int:
        if mask is None or mask[self._arm]:
            return self._arm
        return int(self._rng.choice(np.flatnonzero(mask)))

    def probabilities(self, contexts: Floats, mask: Mask = None) -> Floats:
        if mask is None or mask[self._arm]:
            return 1.0 * (np.arange(self._n_arms) == self._arm)
        return np.asarray(mask / np.sum(mask))

    def update(self, contexts: Floats, arm: int, reward: float, mask: Mask = None) -> None:
        pass
