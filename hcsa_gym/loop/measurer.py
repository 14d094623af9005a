"""The measurer notes the truth of a run's checkpoints, and takes the measures with the agent kept apart."""

import bisect
import contextlib
import copy
import functools
import warnings
from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from typing import Any

import numpy as np

from agents import Agent
from agents.common import Floats, Ints, borrowed_global_generators, clipped, describe, is_built_in, some
from hcsa_gym.loop.adapter import Adapter, Arm, Mask
from hcsa_gym.loop.measures import Measure, MeasureError, Truth, UnknownTruthError, is_column_of
from hcsa_gym.trace import Recorder, pause, scalar_column

# An agent or a model that lacks one of these cannot give the measure. Any other missing name is a mistake.
_OPTIONAL = ("estimate", "uncertainty", "probabilities", "model", "estimated_theta", "gram_matrix")
_METHODS_OF_A_ROUND = ("act", "estimate", "uncertainty", "probabilities")
_READING_METHODS = ("estimate", "uncertainty", "widths_of_arms")


class Measurer:
    """A measurer stands between the loop and the env, so a run with no measures pays nothing for them."""

    def __init__(
        self, measures: Sequence[Measure], adapter: Adapter, recorder: Recorder, env_name: str
    ) -> None:
        self._measures, self._adapter, self._recorder = measures, adapter, recorder
        self._env_name = env_name
        self._noted_rounds = {*recorder.rounds.tolist(), pause(recorder.horizon)}
        self._notes_in_order = sorted(self._noted_rounds)
        self._has_measured = False

    def watch(self, given: Any, continuing: Any) -> "Measurer":
        """Return what the loop steps in place of ``continuing``, which is its form of the env ``given``."""
        self._given, self._env = given, continuing
        self._is_vector = hasattr(given, "num_envs")
        return self

    def reset(self, seed: object) -> tuple[Floats, dict[str, Any]]:
        contexts, info = self._env.reset(seed=seed)
        if "replayable_rows" in info:
            raise MeasureError(
                f"{self._env_name} is a log, which does not know the truth. Leave measures out."
            )
        self._note_coming_round(contexts, info.get("action_mask"))
        self._runs = np.arange(len(contexts) if self._is_vector else 1)
        self._plays = np.zeros((len(self._runs), self._adapter.n_arms), np.int64)
        return contexts, info

    def step(self, arm: Arm) -> tuple[Floats, object, bool, bool, dict[str, Any]]:
        outcome: tuple[Floats, object, bool, bool, dict[str, Any]] = self._env.step(arm)
        contexts, info = outcome[0], outcome[4]
        self._plays[self._runs, arm] += 1
        played = self._recorder.played + 1
        if played in self._noted_rounds:
            self._truth = self._truth_of(played, info.get("mean_rewards"))
        if played + 1 in self._noted_rounds:
            self._note_coming_round(contexts, info.get("action_mask"))
        return outcome

    def rounds_before_a_note(self) -> int:
        """Count the coming rounds that may pass it by, since their truth is not needed."""
        played = self._recorder.played
        return self._notes_in_order[bisect.bisect_right(self._notes_in_order, played)] - played - 1

    def pass_by(self, arms: Ints, contexts: Floats, mask: Mask) -> None:
        """Count the plays of some such rounds, which are recorded already, and meet the round after them."""
        np.add.at(self._plays, (self._runs, arms), 1)
        if self._recorder.played + 1 in self._noted_rounds:
            self._note_coming_round(contexts, mask)

    def scalars(self) -> dict[str, Floats]:
        """Return the measures and what the agent logs. A logged name that a measure has gains a prefix."""
        logged = self._adapter.scalars()
        scalars = self._take_all()
        for name, values in logged.items():
            scalars[scalar_column(name, scalars, logged)] = values
        return scalars

    def try_out(self) -> None:
        """At the run's first pause, take the measures if no checkpoint has, so that a fault shows early."""
        if not self._has_measured:
            self._take_all()

    def _note_coming_round(self, contexts: Floats, mask: Mask) -> None:
        """Keep copies, since an agent may edit its input, and the env moves on with its step."""
        self._contexts, self._mask = contexts.copy(), copy.copy(mask)
        self._theta = _thetas_of(self._given)

    def _truth_of(self, played: int, means: Floats | None) -> Truth:
        contexts = self._contexts
        if not self._is_vector:
            contexts = contexts[None]
        shape = (len(contexts), self._adapter.n_arms)
        mask = np.ones(shape, np.bool_)
        if self._mask is not None:
            mask = np.reshape(self._mask, shape) != 0
        if means is not None:
            means = np.array(means, np.float64).reshape(shape)
        return Truth(played, contexts, mask, self._theta, means, self._plays.copy())

    def _take_all(self) -> dict[str, Floats]:
        self._has_measured = True
        return {name: values for measure in self._measures for name, values in self._take(measure).items()}

    def _take(self, measure: Measure) -> dict[str, Floats]:
        members = self._adapter.one_env_agents
        if not members:
            return self._take_of(measure, self._adapter.learner, slice(None))
        columns = defaultdict[str, Floats](lambda: np.full(len(members), np.nan))
        for run, member in enumerate(members):
            for name, values in self._take_of(measure, member, slice(run, run + 1)).items():
                columns[name][run] = values[0]
        return columns

    def _take_of(self, measure: Measure, agent: object, learners: slice) -> dict[str, Floats]:
        truth = self._truth.copy_for(learners)
        count = len(truth.contexts)
        try:
            with contextlib.ExitStack() as stack:
                if not (measure.built_in_name and _is_safe_to_read(agent)):
                    stack.enter_context(borrowed_global_generators(truth.round))
                    agent = _copy_of(agent)
                if self._adapter.one_env_agents:
                    agent = _BatchOfOne(agent, truth.contexts.ndim)
                return measure.checked(measure.function(agent, truth), count)
        except UnknownTruthError as error:
            raise MeasureError(
                f"The measure {measure.name} cannot be taken, since {self._env_name} {error}. "
                "Leave out that measure or that env."
            ) from None
        except (Exception, SystemExit) as error:
            if _shows_inability(error):
                return measure.checked(None, count)
            raise self._failure(measure, error) from error

    def _failure(self, measure: Measure, error: BaseException) -> MeasureError:
        message = (
            f"The measure {measure.name} failed for {clipped(self._adapter.name)} on {self._env_name}, "
            f"in round {self._truth.round}: {describe(error)}"
        )
        if isinstance(error, AttributeError):
            message += ". For an agent that cannot give it, a measure returns None."
        return MeasureError(message)


class _BatchOfOne:
    """This shows an agent of one env as a batch, so that one function measures both kinds."""

    def __init__(self, agent: object, axes: int) -> None:
        """``axes`` counts those of a batch's contexts."""
        self.__agent, self.__axes = agent, axes

    @property  # type: ignore[misc]
    def __class__(self) -> type:  # for isinstance
        return type(self.__agent)

    def __getattr__(self, name: str) -> object:
        member = getattr(self.__agent, name)
        if name in _METHODS_OF_A_ROUND:
            return functools.partial(self.__call, member)
        return member

    def __call(self, method: Callable[..., object], contexts: Floats, mask: Floats | None = None) -> object:
        keywords = {}
        if mask is not None:
            keywords["mask"] = np.ravel(mask)
        if np.ndim(contexts) < self.__axes:  # the caller has taken the first axis off
            return method(contexts, **keywords)
        return np.asarray(method(contexts[0], **keywords))[None]


class _CopiedOnUse:
    """This turns into a deep copy of an object when it is first touched."""

    def __init__(self, original: object) -> None:
        self.original = original

    def __getattribute__(self, name: str) -> object:
        state = object.__getattribute__(self, "__dict__")
        twin = copy.deepcopy(state.pop("original"))
        state.update(vars(twin))
        object.__setattr__(self, "__class__", type(twin))
        return getattr(self, name)


def warn_of_blank_measures(measures: Sequence[Measure], columns: Iterable[str]) -> None:
    """Warn of any measures that have none of the columns, which are those that hold a number."""
    given = set(columns)
    names = [one.name for one in measures if not any(is_column_of(column, one.name) for column in given)]
    if names:
        warnings.warn(
            f"No agent here could give {some(names)}, which is NaN throughout. docs/reference/results.md "
            "says what each measure needs.",
            stacklevel=3,
        )


def _shows_inability(error: BaseException) -> bool:
    """Return whether an error only says that the agent has no such estimate, width or model."""
    if isinstance(error, AttributeError):
        return error.name in _OPTIONAL
    return isinstance(error, NotImplementedError)


def _is_safe_to_read(agent: object) -> bool:
    """Return whether the built-in measures would run only our own code, which changes nothing."""
    if not isinstance(agent, Agent) or not is_built_in(type(getattr(agent, "model", None))):
        return False
    return all(is_built_in(getattr(type(agent), name)) for name in _READING_METHODS)


def _copy_of(agent: object) -> object:
    """Copy an agent, but share any attribute that cannot be copied, such as a lock or an open file."""
    postponed: dict[int, object] = {}
    if isinstance(agent, Agent) and is_built_in(type(agent.random)):
        # Its random streams take most of a copy's time, and few measures draw from them.
        postponed[id(agent.random)] = _CopiedOnUse(agent.random)
    with contextlib.suppress(Exception):  # an object's own code can raise anything
        return copy.deepcopy(agent, postponed)
    twin = object.__new__(type(agent))
    copies: dict[int, object] = {id(agent): twin}
    for name, value in vars(agent).items():
        finished = set(copies)
        try:
            vars(twin)[name] = copy.deepcopy(value, copies)
        except Exception:
            vars(twin)[name] = value
            for half_made in copies.keys() - finished:
                del copies[half_made]
    return twin


def _thetas_of(env: Any) -> Floats | None:
    """Return each run's true parameter in the coming round, or None if the env has no such numbers."""
    inner = getattr(env, "unwrapped", env)
    thetas = getattr(inner, "theta", None)
    if not hasattr(env, "num_envs"):
        thetas = [thetas]
    elif thetas is None and hasattr(inner, "call") and all(inner.call("has_wrapper_attr", "theta")):
        thetas = inner.get_attr("theta")  # from Gymnasium's vectors of single envs
    array = np.array(thetas)
    if array.dtype.kind not in "biuf":
        return None
    return array.astype(np.float64)
