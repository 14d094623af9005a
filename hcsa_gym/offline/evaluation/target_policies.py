"""A class for each kind of policy that ``evaluate`` takes. ``KINDS`` lists them."""

import functools
from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Callable, Sequence
from typing import Any, ClassVar, NamedTuple

import numpy as np
import pandas as pd

from agents import Agent
from agents.common import AGENTS, Bools, Codes, Floats, Ints, brief, one_hot, some, unknown
from hcsa_gym.choices.agent_choice import AgentChoice, choose_agents, is_pair
from hcsa_gym.choices.syntax import split_label
from hcsa_gym.data.features.rounds import CandidateRounds
from hcsa_gym.data.log import Log
from hcsa_gym.data.options import UNIFORM
from hcsa_gym.data.readers.logs import LogSource
from hcsa_gym.data.selection import arms_of_columns, find_columns, has_columns
from hcsa_gym.data.spelling import UNKNOWN, indices_among, tidy
from hcsa_gym.errors import warn_of_notes
from hcsa_gym.loop.adapter import Adapter
from hcsa_gym.loop.progress import Progress
from hcsa_gym.offline.evaluation.fitted_policy import (
    LogView,
    ProbabilitiesOfRows,
    doubt_about_arms,
    on_the_log,
)
from hcsa_gym.offline.evaluation.training import Training
from hcsa_gym.offline.policy.chances import ArmChances
from hcsa_gym.offline.policy.corrections import LogFit, fitted_to_log
from hcsa_gym.offline.policy.fit import notes_on_scale, state_after
from hcsa_gym.offline.policy.new_rows import arms_in_array, arms_in_column, as_array, refuse_another_order
from hcsa_gym.offline.policy.policy import Policy
from hcsa_gym.sb3.trainers import TRAINERS

_IN_AN_ARRAY, _IN_A_FILE = 1e-5, 0.00051  # how far a chance may be off. A file may have only three decimals


class Request(NamedTuple):
    """A policy as the user gave it."""

    label: str | None
    value: Any
    kind: "type[TargetPolicy] | None" = None  # if the user has said, or it needs no log to tell
    file: str = ""  # from which it was loaded


class TargetPolicy(ABC):
    """A policy whose value is wanted. It gives each arm of the log a chance in each round."""

    prefixes: ClassVar[tuple[str, ...]] = ()  # that ask for this kind, as in arm:NAME
    noun: ClassVar[str] = "policy"  # what a message calls it
    learns = False  # from the log, so that each fold has its own
    asks_an_agent = False
    doubt = ""  # a warning that its value may not be that of the policy in use

    def __init__(self, name: str, origin: object) -> None:
        self.name = name
        self.origin = origin  # the same for two that are one policy

    @classmethod
    def takes(cls, value: object, source: LogSource) -> bool:
        """Return whether a value with no prefix can mean this kind."""
        return False

    @classmethod
    def requested(cls, request: Request, source: LogSource, training: Training) -> "list[TargetPolicy]":
        """Return the policies that a request of this kind stands for."""
        raise NotImplementedError

    @abstractmethod
    def prepared(self, learned: Codes, progress: Progress) -> ProbabilitiesOfRows:
        """Return the function that gives its chances. It may learn from some rows of the training log."""


class FixedPolicy(TargetPolicy):
    """A policy that learns nothing from the log."""

    def __init__(self, name: str, origin: object, probabilities: ProbabilitiesOfRows) -> None:
        super().__init__(name, origin)
        self._probabilities = probabilities

    def prepared(self, learned: Codes, progress: Progress) -> ProbabilitiesOfRows:
        return self._probabilities


class UniformPolicy(FixedPolicy):
    """Gives all arms on offer the same chance."""

    noun = "agent"

    @classmethod
    def takes(cls, value: object, source: LogSource) -> bool:
        return isinstance(value, str) and value == UNIFORM

    @classmethod
    def requested(cls, request: Request, source: LogSource, training: Training) -> list[TargetPolicy]:
        rounds = source.log.rounds
        return [cls(request.label or UNIFORM, UNIFORM, lambda rows: _uniform(rounds.masks(rows)))]


class OneArm(FixedPolicy):
    """Shows one arm wherever that is on offer."""

    prefixes = ("arm",)
    noun = "arm"

    @classmethod
    def takes(cls, value: object, source: LogSource) -> bool:
        return isinstance(value, str) and indices_among([tidy(value)], source.log.arm_names)[0] != UNKNOWN

    @classmethod
    def requested(cls, request: Request, source: LogSource, training: Training) -> list[TargetPolicy]:
        log = source.log.named
        arm = int(indices_among([tidy(request.value)], log.table.names)[0])
        if arm == UNKNOWN:
            raise ValueError(unknown("arm", request.value, log.table.names))
        if lacking := log.table.rows - int(log.rows_on_offer()[arm]):
            source.note(
                f"The arm {brief(log.table.names[arm])} is not on offer in {lacking:,} of the "
                f"{log.table.rows:,} rows, where its policy draws among those that are. To judge that arm "
                "alone, keep only the rows that offer it."
            )
        return [cls(request.label or request.value, f"arm:{arm}", _preferring(np.array([arm]), source.log))]


class ColumnPolicy(FixedPolicy):
    """One column of choices; a column of chances for each arm; or, for candidates, one of their chances."""

    prefixes = ("column", "columns")
    noun = "column"

    @classmethod
    def takes(cls, value: object, source: LogSource) -> bool:
        return cls.is_in(value, source.rows.cells.names)

    @staticmethod
    def is_in(value: object, header: list[str]) -> bool:
        """Return whether it is a column's name, a list of those, or a pattern such as ``chance_*``."""
        if not isinstance(value, str):
            return False
        is_a_list = all(tidy(item) in header for item in value.split(","))
        return tidy(value) in header or is_a_list or ("*" in value and has_columns(value, header))

    @classmethod
    def requested(cls, request: Request, source: LogSource, training: Training) -> list[TargetPolicy]:
        wanted = request.value
        return [cls(request.label or wanted, f"column:{wanted}", cls._read(wanted, source))]

    @staticmethod
    def _read(wanted: str, source: LogSource) -> ProbabilitiesOfRows:
        log, columns, header = source.log, source.rows.columns, source.rows.cells.names
        owner, indices = f"The policy {brief(wanted)}", find_columns("column", wanted, header)
        source.refuse_outcomes(indices, owner)
        if len(indices) == 1 and not log.rounds.arms_are_rows:
            try:
                arms = arms_in_column(columns, indices[0], log.table.names)
            except ValueError as error:
                hint = "For chances, name a column for each arm, as in chance_*."
                raise ValueError(f"In column {brief(wanted)}, {error} {hint}") from None
            return _of_choices(arms, owner, log)
        chances = np.column_stack([columns.only_numbers(index, "must hold chances") for index in indices])
        if log.rounds.arms_are_rows:
            return _of_candidates(chances.squeeze(), owner, log, _IN_A_FILE * log.rounds.offer_sizes)
        order = _order_of_arms([header[index] for index in indices], owner, log)
        return _of_chances(chances[:, order], owner, log, _IN_A_FILE * log.n_arms, log.location)


class ArrayPolicy(FixedPolicy):
    """Choices or chances as an array, with an entry for each row of the file or of the log."""

    @classmethod
    def takes(cls, value: object, source: LogSource) -> bool:
        return np.iterable(value) and not isinstance(value, str)

    @classmethod
    def requested(cls, request: Request, source: LogSource, training: Training) -> list[TargetPolicy]:
        value = request.value
        name = request.label or str(value.name if isinstance(value, pd.Series) and value.name else "array")
        return [cls(name, value, cls._read(value, f"The policy {brief(name)}", source))]

    @staticmethod
    def _read(value: Any, owner: str, source: LogSource) -> ProbabilitiesOfRows:
        log, rows = source
        refuse_another_order(value, rows.options.data, owner)
        if isinstance(value, ArmChances) and value.ndim == 2 and value.arm_names != tuple(log.table.names):
            value = _by_arm_name(value, owner, source)
        if isinstance(value, pd.DataFrame) and not isinstance(value.columns, pd.RangeIndex):
            value = value.iloc[:, _order_of_arms([tidy(str(column)) for column in value.columns], owner, log)]
        array = as_array(value, owner)
        is_by_source = array.shape[:1] == (rows.source_size,)
        if is_by_source:
            array = array[rows.source_rows]
        elif isinstance(value, list | tuple) and array.ndim == 1:
            _refuse_repeated_policy(value, log)
        if log.rounds.arms_are_rows:
            return _of_candidates(array if is_by_source else array[:0], owner, log, _IN_AN_ARRAY)
        if array.shape == (log.table.rows,):
            return _of_choices(arms_in_array(array, log.table.names, owner), owner, log)
        if array.shape != (log.table.rows, log.n_arms) or array.dtype.kind not in "biuf":
            raise ValueError(
                f"{owner} must be an arm for each of the {log.table.rows:,} rows, or chances of shape "
                f"{(log.table.rows, log.n_arms)}; got {array.dtype} of shape {array.shape}."
            )
        return _of_chances(array, owner, log, _IN_AN_ARRAY, lambda row: f"its row {row} (from 0)")


class FittedPolicy(FixedPolicy):
    """A ``Policy``, which reads the log's rows by its own encoding."""

    prefixes = ("file",)
    asks_an_agent = True

    @classmethod
    def takes(cls, value: object, source: LogSource) -> bool:
        return isinstance(value, Policy | Agent)

    @classmethod
    def requested(cls, request: Request, source: LogSource, training: Training) -> list[TargetPolicy]:
        label, policy, _, file = request
        if isinstance(policy, Agent):
            raise ValueError("Give a trained agent with its encoding, as hcsa_gym.Policy(agent, env).")
        state = policy.state()
        view = on_the_log(state, label or "The Policy", source)
        adapter = Adapter(state.agent, (view.rounds.n_arms,))
        found = cls(
            label or "policy", file or policy, functools.partial(view.probabilities, adapter, training.floor)
        )
        if state.catalogue:  # with a plain list, it is an error to pick an arm that the log never shows
            found.doubt = doubt_about_arms(state, view.rounds, source.log.table.names)
        return [found]


class TrainedAgent(TargetPolicy):
    """An agent as in ``compare``. It is fitted as by ``Policy.fit``, to other rows than it is scored on."""

    prefixes = ("agent",)
    noun = "agent"
    learns = asks_an_agent = True

    def __init__(self, choice: AgentChoice, source: LogSource, training: Training) -> None:
        super().__init__(choice.label, choice.key)
        self._choice, self._training, self._names = choice, training, source.log.table.names
        # With a history the agent has another encoding than the log, whose cells must then be read again.
        self._source = source if training.history_rows else None
        self._view = LogView(source.log.rounds)

    @classmethod
    def takes(cls, value: object, source: LogSource) -> bool:
        if not isinstance(value, str):
            return callable(value) or is_pair(value)
        name = split_label(value)[1].partition(":")[0]
        is_a_class = "." in name.strip(".") and not any(k.takes(value, source) for k in KINDS if k is not cls)
        return value != UNIFORM and (name in AGENTS or name in TRAINERS or is_a_class)

    @classmethod
    def requested(cls, request: Request, source: LogSource, training: Training) -> list[TargetPolicy]:
        return [cls(choice, source, training) for choice in choose_agents(request.value, request.label)]

    def prepared(self, learned: Codes, progress: Progress) -> ProbabilitiesOfRows:
        training, log = self._training, self._training.log
        fit = fitted_to_log(self._choice, log, learned, training.seed, False, progress)
        agent = fit.adapter.learner
        if self._source is not None:
            self._view, self._source = (
                on_the_log(state_after(log, agent, False), self.name, self._source),
                None,
            )
        if learned is training.splits[-1][0]:  # which is the nearest to the policy that would ship
            self._check(fit)
        rounds = self._view.rounds
        if training.history_rows:
            rounds = rounds.offering_only(indices_among(log.table.names, self._names) != UNKNOWN)
        if log.times is not None:  # later rows bring new items, arms and categories
            rounds = rounds.as_met_after(log.table.encoding, log.rounds.subset(learned), log.arms[learned])
        view = self._view._replace(rounds=rounds)
        adapter = Adapter(agent, (view.rounds.n_arms,), [training.seed], self._choice.label)
        return functools.partial(view.probabilities, adapter, training.floor)

    def _check(self, fit: LogFit) -> None:
        log, agent = self._training.log, fit.adapter.learner
        notes = notes_on_scale(fit.adapter, log.rounds, fit.examples)
        if fit.adapter.can.forgets and log.times is None:
            notes.append(
                "The agent's discount weighs later rows more, but it is trained on folds in a random order. "
                "Give time=, or leave discount= out."
            )
        warn_of_notes(notes, self._choice.label)
        if isinstance(agent, Agent):
            self.doubt = doubt_about_arms(state_after(log, agent, False), self._view.rounds, self._names)


# A text must fit just one of these. Any other value goes to the first that takes it.
KINDS: tuple[type[TargetPolicy], ...] = (
    OneArm,
    ColumnPolicy,
    UniformPolicy,
    FittedPolicy,
    TrainedAgent,
    ArrayPolicy,
)


class BestArm(TargetPolicy):
    """A baseline. Each fold's arm is chosen on other rows, so that no sampling error flatters it."""

    learns = True

    def __init__(self, name: str, log: Log, training: Training) -> None:
        self._log, self._training_log = log, training.log.named
        best = dict.fromkeys(log.named.table.names[self._ranking(rows)[0]] for rows, _ in training.splits)
        super().__init__(f"{name} ({' or '.join(best)})", None)

    def prepared(self, learned: Codes, progress: Progress) -> ProbabilitiesOfRows:
        return _preferring(self._ranking(learned), self._log)

    def _ranking(self, rows: Codes) -> Codes:
        """Order the arms by their self-normalised value, less that of uniform play where they are offered."""
        log = self._training_log
        arms, weights, rewards = log.arms[rows], 1 / log.propensities[rows], log.rewards[rows]
        of_uniform = weights / log.rounds.offer_sizes[rows]
        with np.errstate(invalid="ignore"):
            values = np.bincount(arms, weights * rewards, log.n_arms) / np.bincount(arms, weights, log.n_arms)
            totals = log.rounds.offer_sums(of_uniform * rewards, rows)
            usual = totals / log.rounds.offer_sums(of_uniform, rows)
        order = np.argsort(usual - values, kind="stable")  # an arm that was never shown comes last
        in_the_log = indices_among(log.table.names, self._log.named.table.names)[order]
        return in_the_log[in_the_log != UNKNOWN]


class Remembered(TargetPolicy):
    """A baseline that each policy meets again. Its agent must not be trained, or draw, anew for each."""

    def __init__(self, target: TargetPolicy) -> None:
        super().__init__(target.name, target.origin)
        self.learns, self._target = target.learns, target
        self._answers: dict[int, Floats] = {}

    def prepared(self, learned: Codes, progress: Progress) -> ProbabilitiesOfRows:
        asker = functools.cache(lambda: self._target.prepared(learned, progress))

        def probabilities(rows: Codes) -> Floats:
            if rows[0] not in self._answers:  # the pieces are the same each time
                self._answers[rows[0]] = asker()(rows)
                self.doubt = self._target.doubt
            return self._answers[rows[0]]

        return probabilities


def _preferring(order: Codes, log: Log) -> ProbabilitiesOfRows:
    """Choose the first of some named arms that is on offer or, where none is, any other at random."""
    rounds, ranks = log.rounds, np.full(log.named.n_arms, np.inf)
    ranks[order] = np.arange(len(order))

    def probabilities(rows: Codes) -> Floats:
        masks = rounds.masks(rows)
        own = np.where(masks, rounds.by_arm(rows, ranks), np.inf)
        return _uniform(masks & (own == own.min(axis=1, keepdims=True)))

    return probabilities


def _uniform(masks: Bools) -> Floats:
    probabilities: Floats = masks / masks.sum(axis=1, keepdims=True)
    return probabilities


def _refuse_repeated_policy(entries: Sequence[object], log: Log) -> None:
    """Explain a short list of names with a repeat, which was taken for one policy's choices."""
    entry, count = Counter(entries).most_common(1)[0] if entries else (None, 0)
    if count > 1 and len(entries) < len(log.arms) / 2:
        raise ValueError(
            f"The list of policies repeats {brief(entry)}. Name each policy once or, for one policy's "
            f"choices, give an arm for each of the {len(log.arms):,} rows, not {len(entries):,}."
        )


def _by_arm_name(chances: ArmChances, owner: str, source: LogSource) -> Floats:
    """Return a policy's chances for the log's arms, where its own arms are others, or in another order."""
    names = source.log.table.names
    if not chances.is_original:
        source.note(
            f"{owner} was made from the chances of a Policy whose arms are {some(chances.arm_names)}, but "
            f"its columns are taken for {some(names)}. To be sure, give a DataFrame with a column for each "
            "arm."
        )
        return np.asarray(chances)
    arms, for_the_log = indices_among(chances.arm_names, names), np.zeros((len(chances), len(names)))
    is_lost = (arms == UNKNOWN) & np.asarray(chances).any(axis=0)
    if is_lost.any():
        raise ValueError(
            f"{owner} picks the arm {brief(chances.arm_names[is_lost.argmax()])}, which this log never "
            "shows, so the log cannot tell its value."
        )
    for_the_log[:, arms[arms != UNKNOWN]] = chances[:, arms != UNKNOWN]
    return for_the_log


def _order_of_arms(names: list[str], owner: str, log: Log) -> Ints:
    arms = arms_of_columns(names, log.table.names)
    if sorted(arms) != list(range(log.n_arms)):
        raise ValueError(f"{owner} needs a column for each arm ({some(log.table.names)}), not {some(names)}.")
    return np.argsort(arms)


def _of_choices(arms: Codes, owner: str, log: Log) -> ProbabilitiesOfRows:
    is_offered = log.rounds.offered(np.arange(len(arms)), arms)
    if not is_offered.all():
        row = int(is_offered.argmin())
        raise _not_on_offer(owner, arms[row], row, log)
    return lambda rows: one_hot(arms[rows], log.n_arms)


def _of_chances(
    array: Floats, owner: str, log: Log, tolerance: float, location: Callable[[int], str]
) -> ProbabilitiesOfRows:
    is_fit = (array >= 0).all(axis=1) & (np.abs(array.sum(axis=1) - 1) <= tolerance)
    if not is_fit.all():
        row = int(is_fit.argmin())
        raise ValueError(
            f"{owner} must have chances that add up to 1, but {location(row)} is "
            f"{brief(array[row].tolist())}."
        )
    for rows in log.rounds.pieces():
        off_the_offer = np.argwhere((array[rows] > 0) & ~log.rounds.masks(rows))
        if len(off_the_offer):
            row, arm = off_the_offer[0]
            raise _not_on_offer(owner, arm, rows[row], log)
    return lambda rows: array[rows] / array[rows].sum(axis=1, keepdims=True, dtype=np.float64)


def _of_candidates(
    chances: Floats, owner: str, log: Log, tolerance: float | np.ndarray
) -> ProbabilitiesOfRows:
    rounds = log.rounds
    assert isinstance(rounds, CandidateRounds)
    if chances.shape != (rounds.offer_sizes.sum(),) or chances.dtype.kind not in "biuf":
        raise ValueError(
            f"{owner} must have one number for each row of the log: the chance that it gives that "
            "candidate, or 1 for its choice and 0 for the others."
        )
    chances = chances.astype(np.float64)
    sums, least = np.add.reduceat(chances, rounds.starts), np.minimum.reduceat(chances, rounds.starts)
    is_fit = (least >= 0) & (np.abs(sums - 1) <= tolerance)
    if not is_fit.all():
        row = is_fit.argmin()
        raise ValueError(
            f"{owner} must have chances from 0 that add up to 1 in each round, but in the round of "
            f"{log.location(row)} they add up to {sums[row]:g}. For scores, give 1 to the largest and 0 to "
            "the rest."
        )
    return lambda rows: rounds.by_position(rows, chances) / sums[rows, None]


def _not_on_offer(owner: str, arm: int, row: int, log: Log) -> ValueError:
    return ValueError(
        f"{owner} picks {brief(log.table.names[arm])} in {log.location(row)}, where that arm was not on "
        "offer. Let it choose only among each row's arms on offer."
    )
