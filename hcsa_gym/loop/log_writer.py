"""Writes a run as a log with true propensities, with a row for each round, or for each candidate."""

import contextlib
import csv
import io
import warnings
from collections import deque
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple, TextIO

import numpy as np

from agents.common import Floats, Ints, describe, layout_of, probabilities_of, replacing, unknown
from hcsa_gym.data.features.encoding import Encoding
from hcsa_gym.data.features.rounds import form_of
from hcsa_gym.data.spelling import as_number, csv_cell
from hcsa_gym.envs.episodes import ServesProblem
from hcsa_gym.loop.adapter import Adapter, Arm, Mask, runs_and_arms

_FORMS = ("rounds", "candidates")
_ROWS_AT_ONCE = 4096
_LEAST = 1e-7  # quadrature counts a smaller chance as none
Column = tuple[str, np.ndarray]


@contextlib.contextmanager
def logging_adapter(
    path: Path, agent: object, env: Any, seeds: Sequence[int] | None, form: str | None
) -> Iterator[Adapter]:
    """The file is whole when the context ends, and after an error it is as it was."""
    if path.suffix.lower() in (".gz", ".bz2", ".xz", ".zip", ".xlsx", ".parquet", ".json", ".jsonl"):
        raise ValueError(f"A log is written as plain CSV, so name it {path.with_suffix('.csv').name}.")
    if path.resolve() in getattr(getattr(env, "unwrapped", None), "source_files", ()):
        raise ValueError(f"The log would replace {path}, which this env was read from. Choose another name.")
    with replacing(path) as file:
        text = io.TextIOWrapper(file, encoding="utf-8", errors="replace", newline="")
        try:
            adapter = _LoggingAdapter(agent, env, seeds, text, form)
            yield adapter
            adapter.write_rows()
        finally:
            text.detach()
    if adapter.has_gaps:
        warnings.warn(
            f"In some rounds an arm had no chance, so {path.name} cannot be replayed, and says nothing of "
            "that arm there. For that, log with uniform, epsilon_greedy or square_cb.",
            stacklevel=4,
        )


class _LoggingAdapter(Adapter):
    def __init__(
        self, agent: object, env: Any, seeds: Sequence[int] | None, file: TextIO, form: str | None
    ) -> None:
        super().__init__(agent, runs_and_arms(env), seeds)
        if not callable(getattr(agent, "probabilities", None)):
            raise ValueError(f"A log needs propensities, so {self.name} needs probabilities(contexts).")
        is_ours = isinstance(env, ServesProblem)  # a wrapper may have changed the features
        self._encoding = env.table_encoding if is_ours else None
        self._arm_names = (env.arm_names if is_ours else None) or range(self._n_arms)
        if form not in (None, *_FORMS):
            raise ValueError(unknown("log_form", form, _FORMS))
        if form is None and self._encoding is not None and not layout_of(env).per_arm:
            form = "candidates"
        self._is_by_candidate = form == "candidates"
        self._written = 0
        if self._is_by_candidate and layout_of(env).per_arm:
            raise ValueError(
                "This env has one context a round, so its log has a row for each round. Leave the form out."
            )
        self._unanswered: deque[tuple[Floats, Floats]] = deque()
        self._rounds: list[tuple[np.ndarray, ...]] = []
        self._writer = csv.writer(file, lineterminator="\n")
        self.has_gaps = False
        self.needs_single_rounds = True

    def act(self, contexts: Floats, mask: Mask) -> Arm:
        try:
            probabilities, draws = probabilities_of(self._agent, contexts, mask)
        except Exception as error:
            raise self.failure_of_run(f"probabilities raised {describe(error)}") from error
        arm = super().act(contexts, mask)
        if probabilities.shape != (np.size(arm), self._n_arms):
            raise self.failure_of_run(f"probabilities must give a chance for each of {self._n_arms} arms")
        propensities = probabilities[np.arange(len(probabilities)), arm]
        if np.any(draws):
            # Among the sampled draws and the real one, the real one is equally likely to be any. So their
            # joint share is the arm's true chance given them, and never 0.
            propensities = np.where(draws, (draws * propensities + 1) / (draws + 1), propensities)
        if not propensities.all() and not self.can.is_built_in:
            raise self.failure_of_run("act played an arm to which probabilities gave no chance")
        self.has_gaps |= not probabilities.all(where=True if mask is None else np.asarray(mask) != 0)
        self._unanswered.append((contexts, propensities.clip(_LEAST, 1)))
        return arm

    def take_back(self, bookmark: object) -> None:
        super().take_back(bookmark)
        self._unanswered.pop()

    def update(self, contexts: Floats, arm: Arm, mask: Mask, reward: float | Floats) -> None:
        offered, propensities = self._unanswered.popleft()
        while offered is not contexts:  # rewards that an episode's end cut off
            offered, propensities = self._unanswered.popleft()
        shape = np.shape(contexts)[len(self._shape) :]
        by_run = np.array(contexts).reshape(len(propensities), *shape)
        masks = np.empty((len(by_run), 0)) if mask is None else np.array(mask, ndmin=2)
        self._rounds.append((by_run, masks, np.array(arm, ndmin=1), np.array(reward, ndmin=1), propensities))
        super().update(contexts, arm, mask, reward)
        if len(self._rounds) * len(by_run) * (self._n_arms if self._is_by_candidate else 1) >= _ROWS_AT_ONCE:
            self.write_rows()

    def write_rows(self) -> None:
        if not self._rounds:
            return
        played = _Played(*map(np.concatenate, zip(*self._rounds, strict=True)))
        self._rounds.clear()
        if self._is_by_candidate:
            columns = _candidate_columns(played, self._encoding, self._arm_names, self._written)
        else:
            columns = _round_columns(played, self._encoding, self._arm_names)
        if not self._written:
            self._writer.writerow(csv_cell(name) for name, _ in columns)
        self._written += len(played.arms)
        self._writer.writerows(zip(*(map(csv_cell, cells.tolist()) for _, cells in columns), strict=True))


class _Played(NamedTuple):
    """Some rounds, along a first axis. Without masks, that array has no columns."""

    contexts: Floats
    masks: np.ndarray
    arms: Ints
    rewards: Floats
    propensities: Floats


def _round_columns(played: _Played, encoding: Encoding | None, arm_names: Sequence[object]) -> list[Column]:
    """A table's rows keep their own columns."""
    if encoding is not None and form_of(encoding).has_theta_per_arm:
        columns = encoding.decoded(played.contexts)
    else:
        columns = _numbered(played.contexts)
    # A reader sorts the arms, so their numbers serve only if that is their order.
    names = list(map(str, arm_names))
    values = [as_number(name, ".") for name in names]
    keys: list[Any] = names if None in values else values
    labels = range(len(names)) if keys == sorted(keys) else names
    for label, mask in zip(labels, played.masks.T, strict=False):
        columns.append((f"available_{label}", mask.astype(int)))
    shown = np.array(arm_names, dtype=object)[played.arms]
    outcomes = {"action": shown, "reward": played.rewards, "propensity": played.propensities}
    return with_added_columns(columns, outcomes)


def _candidate_columns(
    played: _Played, encoding: Encoding | None, arm_names: Sequence[object], first_round: int
) -> list[Column]:
    """An arm that was not on offer has no row. Only the one that was shown has a reward and a propensity."""
    masks = played.masks if played.masks.size else np.ones(played.contexts.shape[:2])
    rounds, arms = masks.nonzero()
    contexts, is_chosen = played.contexts[rounds, arms], arms == played.arms[rounds]
    if encoding is None:
        columns = _numbered(contexts)
    else:
        own = encoding.of_arms
        columns = own.decoded(contexts[:, : own.dim]) + encoding.decoded(contexts[:, own.dim - 1 :])
    are_positions = encoding is not None and form_of(encoding).arms_are_rows
    outcomes = {} if are_positions else {"action": np.array(arm_names, dtype=object)[arms]}
    outcomes |= {"round": first_round + rounds, "chosen": is_chosen.astype(int)}
    for name, values in (("reward", played.rewards), ("propensity", played.propensities)):
        outcomes[name] = np.where(is_chosen, values[rounds].astype(object), None)  # type: ignore[call-overload]
    return with_added_columns(columns, outcomes)


def with_added_columns(
    columns: list[Column], added: dict[str, np.ndarray], prefix: str = "logged_"
) -> list[Column]:
    """A name that one of the user's columns has already gets the prefix."""
    taken, joined = {name.casefold() for name, _ in columns}, list(columns)
    for name, cells in added.items():
        while name.casefold() in taken:
            name = prefix + name
        joined.append((name, cells))
    return joined


def _numbered(contexts: Floats) -> list[Column]:
    """Name the columns x0, x1, ... or, with a context for each arm, x0_0, x0_1, ... with the arm first."""
    indices = np.ndindex(contexts.shape[1:])
    return [("x" + "_".join(map(str, index)), contexts[:, *index]) for index in indices]
