"""Bandits made of the rows of a table."""

import numbers
from collections.abc import Mapping
from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import NamedTuple

import numpy as np

from agents.common import LARGEST, Codes, Floats, Ints, brief, clipped, setting, unknown
from hcsa_gym.data.features.encoding import Encoding
from hcsa_gym.data.options import LogOptions, TableOptions, options_for
from hcsa_gym.data.table import Table
from hcsa_gym.envs.problem import Problem
from hcsa_gym.errors import warn_of_notes

_EXAMPLE = '{"pass": 0, "eat": {"e": 5, "p": [5, -35]}}'


def horizon_setting(help: str) -> int:
    """Declare a horizon whose default comes from the data."""
    return setting(None, help, kind=int, at_least=1, at_most=10**12)


class EncodedProblem(Problem):
    """A problem whose contexts are a table's rows. All seeds share the table."""

    shuffle: bool = setting(True, "shuffle the rows by the seed, anew for each pass")

    has_theta_per_arm = True

    def take_table(self, table: Table, arm_names: list[str]) -> None:
        """Settle the sizes. The arms are the table's own, unless they have payoffs."""
        self.table, self.arm_names = table, arm_names
        self.table_rounds = replace(table.rounds, n_arms=len(arm_names))
        self.has_theta_per_arm = self.table_rounds.has_theta_per_arm
        self.dim, self.n_arms = self.table_rounds.dim, len(arm_names)
        self.observation_bound = self.table_rounds.bound()
        self.floats_kept_a_seed = table.rows // 2
        self.table_encoding: Encoding | None = table.encoding
        self.encoding_mark = table.encoding.digest(arm_names)
        self.source_files = forget_sources(self, "data", "like", "items")
        if "like" in self.given_settings:
            self.like: object = f"encoding:{self.encoding_mark}"
            self.resolved_settings["like"] = self.like

    def reset(self, rng: np.random.Generator) -> None:
        self._unplayed = np.empty(0, np.int32)

    def next_rows(self, rng: np.random.Generator, count: int) -> Codes:
        """Each seed has its own order of the rows, which is drawn anew for each pass."""
        while len(self._unplayed) < count:
            order = np.arange(self.table.rows, dtype=np.int32)
            self._unplayed = np.append(self._unplayed, rng.permutation(order) if self.shuffle else order)
        rows, self._unplayed = np.split(self._unplayed, [count])
        return rows

    def rounds_identity(self) -> dict[str, object]:
        identity = super().rounds_identity() | {"data": f"sha256:{self.table.digest}", "arms": self.arm_names}
        if self.table.offer_setting is None and not isinstance(self, LogOptions):
            identity.pop("available", None)  # which the releases' folders lack
        if self.has_theta_per_arm and getattr(self, "standardise", True):  # as in the releases' folders
            identity.pop("max_crosses", None)
            identity.pop("standardise", None)
        return identity


class RowsProblem(EncodedProblem):
    """Each round is a row, which says what every arm pays."""

    horizon: int = horizon_setting("rounds; by default the rows. More replay them")
    payoffs: object = setting(None, "{arm: {class: payoff, or a list of equally likely ones}}")
    preparation: str = setting(
        "standard",
        "papers: raw numbers and category codes, in rows of length 1",
        choices=("standard", "papers"),
    )

    def read_rows(self) -> Table:
        """Return the table. A subclass supplies this."""
        raise NotImplementedError

    def prepare_problem(self) -> None:
        table = self.read_rows()
        if self.payoffs is not None and table.classes is None:
            raise ValueError(f"{self.problem_name}: payoffs= needs label=, not rewards=.")
        if self.payoffs is not None and table.offer_setting is not None:
            raise ValueError(f"{self.problem_name}: available= names classes, so it cannot go with payoffs=.")
        self._payoffs = None if self.payoffs is None else payoff_table(self.payoffs, table.names)
        self.take_table(table, self._payoffs.arm_names if self._payoffs else table.names)
        self.horizon = self.horizon or table.rows
        self._unit_rows: Floats | None = None
        if self.preparation == "papers":
            self._unit_rows = _unit_rows(table)
            self.dim, self.observation_bound = self._unit_rows.shape[1], 1.0
            self.table_encoding, self.encoding_mark = None, f"papers:{self.encoding_mark}"

    def rounds_identity(self) -> dict[str, object]:
        identity = super().rounds_identity()
        if self.preparation == "standard":  # as in the folders of releases that had no other
            del identity["preparation"]
        return identity

    def possible_rewards(self) -> Floats:
        """Return some rewards, among which are the least and the largest."""
        if self.table.rewards is not None:
            return self.table.rewards
        return self._payoffs.outcomes if self._payoffs else np.array([0.0, 1.0])

    def draw_contexts_and_means(self, rng: np.random.Generator, rounds: Ints) -> tuple[Floats, Floats]:
        table, rows = self.table, self.next_rows(rng, len(rounds))
        contexts = table.features.contexts(rows) if self._unit_rows is None else self._unit_rows[rows]
        if table.rounds.offers is not None:
            self.arms_on_offer = table.rounds.masks(rows)
        if self._payoffs and table.classes is not None:
            self._classes = table.classes[rows]
            return contexts, self._payoffs.means[self._classes]
        return contexts, table.paid(rows[:, None], np.arange(self.n_arms))

    def draw_reward_noise(self, rng: np.random.Generator, count: int) -> Floats:
        if self._payoffs:
            return self._payoffs.noise(rng, self._classes)
        return super().draw_reward_noise(rng, count)


class TableCB(RowsProblem, TableOptions):
    """Your own table: each class of its label is an arm, and the right one pays 1.

    Source: Your file or DataFrame; docs/guides/tables.md has an example.
    Contexts: One in each round, from a row: standardised numbers, one-hot categories and an intercept. Agents
        keep a parameter for each arm. With ``available``, the arms that a row lacks are masked.
    Reward: 1 for the row's class and 0 for the others, unless you give ``rewards`` or ``payoffs``.
    Fails: Regret is against each row's best arm, which no rule may reach, so it usually grows linearly.
    """

    def read_rows(self) -> Table:
        from hcsa_gym.data.readers.tables import read_table  # pandas is slow to import

        table = read_table(self)
        warn_of_notes(table.notes, self.data)
        return table


class DigitsCB(RowsProblem):
    """scikit-learn's bundled handwritten digits: real data with no download. Needs the extra data.

    Source: Alpaydin and Kaynak (UCI).
    Contexts: 64 standardised pixels and an intercept, from 1,797 images.
    Reward: Each digit is an arm. The right one pays 1, and the others 0.
    Fails: A horizon above 1,797 shows the same images again, which a flexible model learns by heart.
    """

    def read_rows(self) -> Table:
        return read_dataset("digits", {})[0]


def forget_sources(problem: Problem, *names: str) -> list[Path]:
    """Clear the settings that hold a table's source, which workers do not need, and return their files."""
    given = [problem.resolved_settings.get(name) for name in names]
    for name in problem.declared_settings.keys() & names:
        setattr(problem, name, None)
        problem.resolved_settings[name] = None
    sources = (source.get("data") if isinstance(source, Mapping) else source for source in given)
    return [Path(source).expanduser().resolve() for source in sources if isinstance(source, str | PathLike)]


def read_dataset(name: str, settings: dict[str, object]) -> tuple[Table, str]:
    """Return a public table under some reading options, and its credit."""
    from hcsa_gym.data.readers.datasets import load_dataset  # pandas is slow to import
    from hcsa_gym.data.readers.tables import read_table

    cells, targets, credit = load_dataset(name, options_for(TableOptions, name, settings))
    if settings.get("label") is None and settings.get("rewards") is None and targets:
        settings = settings | ({"label": targets[0]} if len(targets) == 1 else {"rewards": targets})
    return read_table(options_for(TableOptions, name, settings | {"data": cells}), name), credit


def _unit_rows(table: Table) -> Floats:
    """Prepare the rows as the code of NeuralTS (Zhang et al. 2021) does: raw, and scaled to length 1."""
    if not table.encoding.variables:
        raise ValueError(
            "preparation='papers' has no intercept, so it needs at least one column of features."
        )
    rows = np.column_stack([variable.raw(table.features) for variable in table.encoding.in_tables_order])
    lengths = np.hypot.reduce(rows, axis=1, initial=0, keepdims=True)
    prepared: Floats = rows / np.where(lengths > 0, lengths, 1)
    return prepared


class Payoffs(NamedTuple):
    """Arrays start with the axes (classes, arms). An arm pays one of its first ``counts`` outcomes."""

    arm_names: list[str]
    means: Floats
    outcomes: Floats
    counts: Ints

    def noise(self, rng: np.random.Generator, classes: Codes) -> Floats:
        picks = (rng.random((len(classes), 1)) * self.counts[classes]).astype(np.int64)
        paid: Floats = self.outcomes[classes[:, None], np.arange(len(self.arm_names)), picks]
        return paid - self.means[classes]


def payoff_table(given: object, classes: list[str]) -> Payoffs:
    """Read {arm: {class: payoff}}. A list holds equally likely payoffs, and one can serve all classes."""
    if not isinstance(given, Mapping) or len(given) < 2:
        raise ValueError(f"payoffs must name at least two arms, such as {_EXAMPLE}; got {brief(given)}.")
    cells = [_by_class(clipped(str(arm)), entry, classes) for arm, entry in given.items()]
    counts = np.array([[len(cell) for cell in arm] for arm in cells]).T
    outcomes = np.zeros((*counts.shape, counts.max()))
    for (code, arm), count in np.ndenumerate(counts):
        outcomes[code, arm, :count] = cells[arm][code]
    return Payoffs([str(arm) for arm in given], outcomes.sum(axis=2) / counts, outcomes, counts)


def _by_class(arm: str, entry: object, classes: list[str]) -> list[list[float]]:
    if isinstance(entry, Mapping):
        named = {_name(key, classes): value for key, value in entry.items()}
    else:
        named = dict.fromkeys(classes, entry)
    for name in named:
        if name not in classes:
            raise ValueError(f"payoffs of arm {arm!r}: " + unknown("class", name, classes))
    cells = []
    for name in classes:
        if name not in named:
            raise ValueError(f"payoffs of arm {arm!r} lack the class {name!r}. Give one for every class.")
        values = list(named[name]) if isinstance(named[name], list | tuple | np.ndarray) else [named[name]]
        are_finite = all(isinstance(value, numbers.Real) and abs(float(value)) <= LARGEST for value in values)
        if not values or not are_finite:
            raise ValueError(
                f"payoffs of arm {arm!r} on class {name!r} must be a finite number, or a list of equally "
                f"likely ones; got {brief(named[name])}."
            )
        cells.append(values)
    return cells


def _name(key: object, classes: list[str]) -> str:
    return str(key) if str(key) in classes else str(key).removesuffix(".0")
