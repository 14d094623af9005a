"""A measure is a function of an agent and of the truth, which the agent itself never sees."""

import math
from collections.abc import Callable, Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np

from agents.common import Bools, Floats, Ints, brief, clipped, import_module, unknown
from hcsa_gym.trace import METRICS

_WIDTHS = 1.96  # to each side of the estimate, which holds 95% of a normal distribution
_LONGEST_NAME = 100
_MOST_PARTS = 100  # of a measure, each of which has a column and a chart


class MeasureError(ValueError):
    """A measure failed, or asked for something that the env does not know."""


class UnknownTruthError(Exception):
    """The env does not know what a measure has asked for. The message says what it lacks."""


class Truth:
    """The truth of the round that was just played. Each array has a first axis of learners.

    Attributes:
        round: The round, counted from 1.
        contexts: What the agent saw in it.
        mask: True for each arm that was on offer.
        plays: How often each arm has been played, that round included.
    """

    def __init__(
        self, round: int, contexts: Floats, mask: Bools, theta: Floats | None, mean_rewards: Floats | None,
        plays: Ints,
    ) -> None:  # fmt: skip
        self.round, self.contexts, self.mask, self.plays = round, contexts, mask, plays
        self._theta, self._mean_rewards = theta, mean_rewards

    @property
    def theta(self) -> Floats:
        """Return the true parameter of that round."""
        if self._theta is None:
            raise UnknownTruthError("has no theta")
        return self._theta

    @property
    def mean_rewards(self) -> Floats:
        """Return each arm's true mean reward in that round."""
        if self._mean_rewards is None:
            raise UnknownTruthError('gives no info["mean_rewards"]')
        return self._mean_rewards

    def copy_for(self, learners: slice) -> "Truth":
        """Return the truth of some learners, in arrays that nothing else holds."""
        theta, means = self._theta, self._mean_rewards
        if theta is not None:
            theta = theta[learners].copy()
        if means is not None:
            means = means[learners].copy()
        contexts, mask = self.contexts[learners].copy(), self.mask[learners].copy()
        return Truth(self.round, contexts, mask, theta, means, self.plays[learners].copy())


MeasureFunction = Callable[[Any, Truth], object]
MeasureEntry = str | MeasureFunction
MeasureEntries = MeasureEntry | Iterable[MeasureEntry] | Mapping[str, MeasureEntry] | None


def estimation_error(agent: Any, truth: Truth) -> Floats | None:
    """Return the Euclidean distance from the estimated theta to the true one, over all arms' parameters."""
    theta = truth.theta.reshape(len(truth.theta), -1)
    estimated = np.asarray(agent.model.estimated_theta(), np.float64)
    if estimated.size != theta.size:  # it is linear in other features than the env's
        return None
    distances: Floats = np.linalg.norm(estimated.reshape(theta.shape) - theta, axis=1)
    return distances


def coverage(agent: Any, truth: Truth) -> Floats:
    """Return the share of the arms on offer whose true mean lies within 1.96 widths of its estimate."""
    means = truth.mean_rewards
    is_covered = np.abs(agent.estimate(truth.contexts) - means) <= _WIDTHS * agent.uncertainty(truth.contexts)
    shares: Floats = is_covered.mean(axis=1, where=truth.mask)
    return shares


def least_eigenvalue(agent: Any, truth: Truth) -> Floats:
    """Return the least eigenvalue of the model's Gram matrix, or of all its arms' matrices."""
    eigenvalues = np.linalg.eigvalsh(agent.model.gram_matrix())
    least: Floats = eigenvalues.reshape(len(truth.contexts), -1).min(axis=1)
    return least


def arm_shares(agent: Any, truth: Truth) -> dict[int, Floats]:
    """Return each arm's share of the rounds so far."""
    return dict(enumerate(truth.plays.T / truth.round))


def arm_estimates(agent: Any, truth: Truth) -> dict[int, Floats]:
    """Return the agent's estimate of each arm's mean reward in that round."""
    return dict(enumerate(np.asarray(agent.estimate(truth.contexts)).T))


BUILT_IN: dict[str, MeasureFunction] = {
    "estimation_error": estimation_error,
    "coverage": coverage,
    "least_eigenvalue": least_eigenvalue,
    "arm_shares": arm_shares,
    "arm_estimates": arm_estimates,
}


class Measure(NamedTuple):
    """A measure has the name of its column, and the function that takes it."""

    name: str
    function: MeasureFunction
    key: str = ""  # in an experiment, a digest of the function's code

    @property
    def built_in_name(self) -> str:
        """Return the name of its function among ours, whatever its label, or "" if that is a user's."""
        return next((name for name, function in BUILT_IN.items() if function is self.function), "")

    def checked(self, given: object, learners: int) -> dict[str, Floats]:
        """Turn what the function returned into columns with a number for each learner.

        A dict has a column for each of its parts, named ``NAME/KEY``.
        """
        if not isinstance(given, Mapping):
            return {self.name: _numbers(given, learners)}
        if len(given) > _MOST_PARTS:
            raise ValueError(
                f"it has {len(given):,} parts, but a measure may have {_MOST_PARTS}. For more arms, "
                "write a measure that gives only some"
            )
        names = {key: f"{self.name}/{key}" for key in given}
        for name in names.values():
            _require_short_line(name)
        return {name: _numbers(given[key], learners) for key, name in names.items()}


def is_column_of(column: str, measure_name: str) -> bool:
    """Return whether a column holds a measure, or one of its parts."""
    return column == measure_name or column.startswith(f"{measure_name}/")


def _numbers(given: object, learners: int) -> Floats:
    if given is None:
        return np.full(learners, math.nan)
    # Through a list, a tensor on any device works too.
    values = np.array(given.tolist() if hasattr(given, "tolist") else given)
    if values.dtype.kind not in "biuf":
        raise TypeError(f"it must return numbers, got {brief(given)}")
    if values.size != learners:
        raise ValueError(
            f"it must return one number for each of {learners} learner(s), got the shape {values.shape}. "
            "Keep the first axis, as in .max(axis=1)"
        )
    return values.astype(np.float64).ravel()


def _require_short_line(name: str) -> None:
    if not name.isprintable() or len(name) > _LONGEST_NAME:
        raise ValueError(f"A measure's name must be one short line of text, got {brief(name)}.")


def choose_measures(*groups: MeasureEntries) -> list[Measure]:
    """Check the measures in each group, which is one entry, a list of entries, or a dict of them by name.

    An entry is a built-in measure's name, a function, or text such as ``module.function`` or
    ``LABEL=module.function``.
    """
    chosen: dict[str, Measure] = {}
    entries = [pair for group in groups for pair in _labelled_entries(group)]
    for position, (label, entry) in enumerate(entries, 1):
        if isinstance(entry, str) and entry in METRICS:  # every trace holds these
            continue
        measure = _measure(label, entry, position)
        if chosen.setdefault(measure.name, measure).function is not measure.function:
            raise ValueError(
                f"Two measures have the name {clipped(measure.name)}. Give them as a dict by name, "
                "or as LABEL=module.function."
            )
    return list(chosen.values())


def _labelled_entries(group: MeasureEntries) -> list[tuple[str, object]]:
    if group is None:
        return []
    if isinstance(group, Mapping):
        return [(str(label), entry) for label, entry in group.items()]
    if isinstance(group, str) or not isinstance(group, Iterable):
        return [("", group)]
    return [("", entry) for entry in group]


def _measure(label: str, entry: object, position: int) -> Measure:
    function = entry
    if isinstance(entry, str):
        written, _, text = entry.rpartition("=")
        function = _function_named(text.strip())
        label = label or written.strip() or text.strip().rpartition(".")[2]
    if not callable(function):
        raise ValueError(
            f"A measure is one of {', '.join(BUILT_IN)}, or a function (agent, truth); got {brief(entry)}."
        )
    name = label or getattr(getattr(function, "func", function), "__name__", type(function).__name__)
    if name == "<lambda>":
        name = f"measure_{position}"
    _require_short_line(name)
    return Measure(name, function)


def _function_named(text: str) -> object:
    if text in BUILT_IN:
        return BUILT_IN[text]
    module_name, _, name = text.rpartition(".")
    if not module_name or not name:
        raise ValueError(unknown("measure", text, BUILT_IN) + " For one of your own, write module.function.")
    module = import_module(module_name)
    if not hasattr(module, name):
        functions = [key for key, value in vars(module).items() if callable(value) and key[0] != "_"]
        raise ValueError(unknown(f"name in {module_name}:", name, functions))
    return getattr(module, name)
