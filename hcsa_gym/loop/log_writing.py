"""Writes a run as a log: each round's features, its arm, its reward and that arm's true propensity."""

import contextlib
import csv
import io
import warnings
from collections import deque
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any, TextIO

import numpy as np

from agents.common import describe, is_built_in, layout_of, probabilities_of, replacing, unknown
from hcsa_gym.data.reading.spelling import csv_cell
from hcsa_gym.envs.episodes import ServesProblem
from hcsa_gym.loop.guard import Guard, runs_and_arms
from hcsa_gym.loop.log_tables import Played, candidate_columns, round_columns

_FORMS = ("rounds", "candidates")
_ROWS_AT_ONCE = 4096
_LEAST = 1e-7  # quadrature counts a smaller chance as none


@contextlib.contextmanager
def logging_guard(
    path: Path, agent: Any, env: Any, seeds: Sequence[int] | None, form: str | None
) -> Iterator[Guard]:
    """The file is whole when the context ends, and after an error it is as it was."""
    if path.suffix.lower() in (".gz", ".bz2", ".xz", ".zip", ".xlsx", ".parquet", ".json", ".jsonl"):
        raise ValueError(f"A log is written as plain CSV, so name it {path.with_suffix('.csv').name}.")
    if path.resolve() in getattr(getattr(env, "unwrapped", None), "source_files", ()):
        raise ValueError(f"The log would replace {path}, which this env was read from. Choose another name.")
    with replacing(path) as file:
        text = io.TextIOWrapper(file, encoding="utf-8", errors="replace", newline="")
        try:
            guard = _LoggingGuard(agent, env, seeds, text, form)
            yield guard
            guard.write_rows()
        finally:
            text.detach()
    if guard.has_gaps:
        warnings.warn(
            f"In some rounds an arm had no chance, so {path.name} cannot be replayed, and says nothing of "
            "that arm there. For that, log with uniform, epsilon_greedy or square_cb.",
            stacklevel=4,
        )


class _LoggingGuard(Guard):
    def __init__(
        self, agent: Any, env: Any, seeds: Sequence[int] | None, file: TextIO, form: str | None
    ) -> None:
        super().__init__(agent, runs_and_arms(env), seeds)
        if not callable(getattr(agent, "probabilities", None)):
            raise ValueError(f"A log needs propensities, so {self.name} needs probabilities(contexts).")
        is_ours = isinstance(env, ServesProblem)  # a wrapper may have changed the features
        self._encoding = env.table_encoding if is_ours else None
        self._arm_names = (env.arm_names if is_ours else None) or range(self._n_arms)
        if form not in (None, *_FORMS):
            raise ValueError(unknown("log_form", form, _FORMS))
        has_pairing = self._encoding is not None and self._encoding.pairing is not None
        self._is_by_candidate, self._written = form == "candidates" or (form is None and has_pairing), 0
        if self._is_by_candidate and layout_of(env).per_arm:
            raise ValueError(
                "This env has one context a round, so its log has a row for each round. Leave the form out."
            )
        self._unanswered: deque[tuple[Any, Any]] = deque()
        self._rounds: list[tuple[Any, ...]] = []
        self._writer, self._has_header, self.has_gaps = csv.writer(file, lineterminator="\n"), False, False

    def act(self, contexts: Any, mask: Any) -> Any:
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
        if not propensities.all() and not is_built_in(type(self._agent)):
            raise self.failure_of_run("act played an arm to which probabilities gave no chance")
        self.has_gaps |= not probabilities.all(where=True if mask is None else np.asarray(mask) != 0)
        self._unanswered.append((contexts, propensities.clip(_LEAST, 1)))
        return arm

    def take_back(self, mark: Any) -> None:
        super().take_back(mark)
        self._unanswered.pop()

    def update(self, contexts: Any, arm: Any, mask: Any, reward: Any) -> None:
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
        played = Played(*map(np.concatenate, zip(*self._rounds, strict=True)))
        self._rounds.clear()
        if self._is_by_candidate:
            columns = candidate_columns(played, self._encoding, self._arm_names, self._written)
        else:
            columns = round_columns(played, self._encoding, self._arm_names)
        self._written += len(played.arms)
        if not self._has_header:
            self._has_header = True
            self._writer.writerow(csv_cell(name) for name, _ in columns)
        self._writer.writerows(zip(*(map(csv_cell, cells.tolist()) for _, cells in columns), strict=True))
