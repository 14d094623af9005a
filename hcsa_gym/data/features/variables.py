"""The three kinds of column that become features: numbers, categories and tags.

Each kind knows how it is learned from a table, read from further rows, encoded, decoded, grouped for the
checks and shuffled for an explanation. So a new kind, or a new use of all kinds, leaves none out.
"""

import itertools
import math
import re
from abc import ABC, abstractmethod
from collections import Counter
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from numpy.typing import NDArray

from agents.common import Bools, Codes, Floats, brief, clipped, some
from hcsa_gym.data.features.features import Features
from hcsa_gym.data.options import Role, has_too_many_categories
from hcsa_gym.data.spelling import NO_NUMBER, UNKNOWN, indices_among, near_twins

if TYPE_CHECKING:
    from hcsa_gym.data.columns import Categories, Columns  # pandas is slow to import

FAR, _TOO_FAR = 20, 1e15  # deviations
_MISSING, _NEW_CATEGORY = -1, -2  # among a categorical column's codes
_MOST_TAGS, _MOST_LONE_TAGS = 500, 50  # the latter are in just one kind of cell, as the parts of titles are
_BINS = 16
# Such as (5), 3 kg and R$ 4.
_AMOUNT = re.compile(r"\([\d.,]+\)|-?[\d.,]+ ?[^\d\s]{1,4}|(?:[A-Z]{0,3}[^\w\s] ?|[A-Z]{3} )[\d.,]+")


class TypedColumn(NamedTuple):
    """The cells of one column, as a variable has read them."""

    variable: "Variable"
    index_in_rows: int
    values: np.ndarray  # numbers with NaN, codes into levels, or a flag for each tag
    treatment: str  # for people


class Grouping(NamedTuple):
    """Each row's group under one column."""

    column: str
    groups: Codes
    is_ordered: bool = False


class Shuffled(NamedTuple):
    """Features in which one column is shuffled among the rows, with its new values in a few groups."""

    variable: "Variable"
    features: Features
    groups: Codes  # each row's index into the labels
    labels: list[str]


@dataclass(frozen=True)
class Variable(ABC):
    """A column as features. Its encoding sets where those lie."""

    name: str
    position: int  # in the header
    start: int = field(default=0, kw_only=True)  # the index of its first feature

    @property
    @abstractmethod
    def width(self) -> int:
        """The number of its features."""

    @property
    def indices(self) -> range:
        return range(self.start, self.start + self.width)

    @property
    def span(self) -> slice:
        return slice(self.start, self.start + self.width)

    @abstractmethod
    def matched(self, columns: "Columns", index: int) -> TypedColumn:
        """Read a column of further rows, with a note on whatever was not met in learning."""

    @abstractmethod
    def encode(self, values: np.ndarray, out: Features) -> None:
        """Write the features of some rows."""

    @abstractmethod
    def decoded(self, contexts: Floats) -> NDArray[np.object_]:
        """Return the cells that some contexts came from, with None for a missing one."""

    @abstractmethod
    def raw(self, features: Features) -> np.ndarray:
        """Return the column as plain numbers, with -1 for what is missing."""

    @abstractmethod
    def groupings(self, features: Features) -> list[Grouping]:
        """Return ways to put the rows into groups by this column."""

    @abstractmethod
    def shuffled(self, features: Features, rng: np.random.Generator) -> Shuffled:
        """Shuffle the column. If it is constant here, it gets values like those that were learned."""

    @abstractmethod
    def draw_typical(self, contexts: Floats, rng: np.random.Generator) -> None:
        """Write values like those that were learned into an even number of contexts of 0."""


@dataclass(frozen=True)
class Number(Variable):
    """A numeric column. Its mean and deviation are in units of ``size``, so that no square overflows."""

    size: float
    mean: float
    deviation: float  # 0 for a constant
    is_flagged: bool  # whether a second feature marks the missing values
    percent_unit: float | None = None  # the number that stood for 1%: 1 in text, 0.01 in a workbook

    @property
    def width(self) -> int:
        return 2 if self.is_flagged else 1

    @classmethod
    def learned(cls, columns: "Columns", index: int, values: Floats) -> TypedColumn:
        cells = columns.cells
        if len(values) >= 20 and (np.diff(values[np.argsort(cells.lines, kind="stable")]) == 1).all():
            cells.notes.append(
                f"Column {cells.names[index]!r} counts the rows, and may give the answer away. "
                f"{columns.option('drop', index)} leaves it out."
            )
        present = values[~np.isnan(values)]
        missing = len(values) - len(present)
        scale = _scale_of(present) if columns.options.scales_numbers else (1.0, 0.0, 1.0)
        number = cls(cells.names[index], index, *scale, missing > 0, columns.percent_unit(index))
        treatment = "number, standardised" if number.deviation else "number, constant"
        if missing:
            treatment += f"; {missing:,} missing, set to the mean and flagged"
        return TypedColumn(number, index, values, treatment)

    def matched(self, columns: "Columns", index: int) -> TypedColumn:
        cells, name = columns.cells, brief(columns.cells.names[index])
        values = self._in_the_learned_unit(columns, index)
        absent, distances = np.isnan(values), np.abs(self._standardised(values))
        if (distances > _TOO_FAR).any():
            row = (distances > _TOO_FAR).argmax()
            raise ValueError(
                f"column {name} has {values[row]:g} in {cells.location(row)}, which is too large. Mend it."
            )
        if absent.any():
            flagged = " and flagged" if self.is_flagged else ""
            _note_missing(columns, index, absent, f"They were set to the learned mean{flagged}.")
        if 2 * (distances > FAR).sum() > len(values):
            text = (
                f"Most of column {name} lies over {FAR} deviations from the learned mean, "
                f"{self.mean * self.size:.4g}. Check that its unit is the same."
            )
            columns.note(index, "far", text)
        return TypedColumn(self, index, values, "number, standardised as in the other table")

    def encode(self, values: np.ndarray, out: Features) -> None:
        out.numbers[:, self.start] = self._standardised(values)
        if self.is_flagged:
            out.numbers[:, self.start + 1] = np.isnan(values)

    def decoded(self, contexts: Floats) -> NDArray[np.object_]:
        values = self._restored(contexts[:, self.start])
        largest = max(np.abs(values).max(), abs(self.mean) * self.size) or 1.0
        digits = 13 - math.floor(math.log10(largest))  # beyond these lies rounding error
        cells = np.array([round(value, digits) + 0.0 for value in values.tolist()], dtype=object)
        cells[self._is_missing(contexts)] = None
        return cells

    def raw(self, features: Features) -> np.ndarray:
        values = self._restored(features.numbers[:, self.start])
        values[np.abs(values) < 1e-12 * self.size] = 0  # what standardising has left of a 0
        return np.where(self._is_missing(features.numbers), _MISSING, values)

    def groupings(self, features: Features) -> list[Grouping]:
        values = features.numbers[:, self.start]
        edges = np.unique(np.quantile(values, np.linspace(0, 1, _BINS + 1), method="lower"))
        # A value that many rows share, such as a spend of 0, is a group of its own.
        groups = np.searchsorted(edges, values) + np.searchsorted(edges, values, "right")
        found = [Grouping(self.name, groups.astype(np.int16), is_ordered=True)]
        if self.is_flagged:
            found.append(Grouping(self.name, self._is_missing(features.numbers).astype(np.int16)))
        return found

    def shuffled(self, features: Features, rng: np.random.Generator) -> Shuffled:
        numbers = features.numbers.copy()
        numbers[:, self.span] = rng.permutation(numbers[:, self.span])
        if self.deviation and not np.ptp(numbers[:, self.span], axis=0).any():
            numbers[:, self.span] = 0
            numbers[:, self.start] = rng.standard_normal(len(numbers))
        values = numbers[:, self.start]
        middle = np.quantile(values, 0.5, method="lower", keepdims=True)
        if middle == values.max():
            middle = values[values < middle].max(initial=values.min(), keepdims=True)
        shown = f"{round(self._restored(middle)[0], 10) + 0.0:.4g}"
        groups = np.where(self._is_missing(numbers), 2, values > middle)
        labels = [f"up to {shown}", f"above {shown}", "missing"]
        return Shuffled(self, features._replace(numbers=numbers), groups, labels)

    def draw_typical(self, contexts: Floats, rng: np.random.Generator) -> None:
        if self.deviation:
            half = rng.standard_normal(len(contexts) // 2)
            contexts[:, self.start] = np.append(half, -half)

    def _standardised(self, values: Floats) -> Floats:
        """Return the values as a feature, in which a missing one is the mean."""
        if not self.deviation:
            return np.zeros(len(values))
        return np.where(np.isnan(values), 0, (values / self.size - self.mean) / self.deviation)

    def _restored(self, standardised: Floats) -> Floats:
        return (standardised * self.deviation + self.mean) * self.size

    def _is_missing(self, contexts: Floats) -> Bools:
        return contexts[:, self.start + 1] == 1 if self.is_flagged else np.zeros(len(contexts), np.bool_)

    def _in_the_learned_unit(self, columns: "Columns", index: int) -> Floats:
        values = columns.only_numbers(index, "held numbers in the other table")
        unit = columns.percent_unit(index)
        if unit and self.percent_unit:
            return values * (self.percent_unit / unit)
        # If only one side has the signs, the other may mean 35% by 35 or by 0.35.
        if known_unit := unit or self.percent_unit:
            size = np.nanmax(np.abs(values), initial=0)
            if 0 < size < 1 < abs(self.mean) * self.size:
                text = (
                    f"Column {brief(columns.cells.names[index])} has per cent signs in only one of the two "
                    f"tables, where 35% is read as {35 * known_unit:g}. Its learned mean is "
                    f"{self.mean * self.size:.4g}, and here it reaches {size:.4g}. Check that its unit is "
                    "the same."
                )
                columns.note(index, "per cent", text)
        return values


@dataclass(frozen=True)
class Category(Variable):
    """A one-hot column."""

    levels: list[str]
    is_flagged: bool  # whether missing is one more category
    slot: int = field(default=0, kw_only=True)  # its column in ``Features.ones``

    @property
    def width(self) -> int:
        return len(self.levels) + 1 if self.is_flagged else len(self.levels)

    @classmethod
    def learned(cls, columns: "Columns", index: int, was_asked_for: bool) -> TypedColumn:
        name, found = columns.cells.names[index], columns.categories(index)
        if not was_asked_for:
            _doubt_categories(columns, index, found)
        if twins := near_twins(found.levels):
            columns.cells.notes.append(f"In column {brief(name)}, {twins}, and are separate categories.")
        count, missing = len(found.levels), int(np.sum(found.codes == _MISSING))
        treatment = "1 category, one-hot" if count == 1 else f"{count:,} categories, one-hot"
        if missing:
            treatment += f"; {missing:,} missing, as one more"
        return TypedColumn(cls(name, index, found.levels, missing > 0), index, found.codes, treatment)

    def matched(self, columns: "Columns", index: int) -> TypedColumn:
        rows, texts = columns.distinct(index)
        codes = indices_among(texts, self.levels)
        is_blank = np.array([text.lower() in NO_NUMBER or columns.means_no_value(text) for text in texts])
        absent = ((codes == UNKNOWN) & is_blank)[rows]
        is_new = ((codes == UNKNOWN) & ~is_blank)[rows]
        if is_new.any():
            new = some(brief(texts[code]) for code in np.unique(rows[is_new])[:6])
            text = (
                f"Column {brief(columns.cells.names[index])} has a new category in {is_new.sum():,} row(s), "
                f"first in {columns.cells.location(is_new.argmax())}: {new}. Nothing has been learned of "
                "that."
            )
            columns.note(index, "new category", text)
        if absent.any():
            fate = "the learned category of missing values" if self.is_flagged else "none of the categories"
            _note_missing(columns, index, absent, f"They count as {fate}.")
        values = np.select([absent, is_new], [_MISSING, _NEW_CATEGORY], codes[rows])
        return TypedColumn(self, index, values, f"the other table's {len(self.levels):,} categories, one-hot")

    def encode(self, values: np.ndarray, out: Features) -> None:
        if self.is_flagged:
            values = np.where(values == _MISSING, len(self.levels), values)
        # A row in none of the categories sets the intercept's 1 again, and so nothing.
        out.ones[:, self.slot] = np.where(values < 0, out.dim - 1, self.start + values)

    def decoded(self, contexts: Floats) -> NDArray[np.object_]:
        ones = contexts[:, self.span]
        codes = np.where(ones.any(axis=1), ones.argmax(axis=1), -1)
        return np.array([*self.levels, None], dtype=object)[codes]

    def raw(self, features: Features) -> np.ndarray:
        codes = features.ones[:, self.slot] - self.start
        return np.where(codes < len(self.levels), codes, float(_MISSING))

    def groupings(self, features: Features) -> list[Grouping]:
        codes = features.ones[:, self.slot]
        return [Grouping(self.name, codes - codes.min())]

    def shuffled(self, features: Features, rng: np.random.Generator) -> Shuffled:
        ones = features.ones.copy()
        if np.ptp(ones[:, self.slot]):
            ones[:, self.slot] = rng.permutation(ones[:, self.slot])
        else:
            ones[:, self.slot] = self.start + rng.integers(max(self.width, 1), size=len(ones))
        labels = [clipped(level, 30) for level in self.levels]
        labels += ["missing", "other"] if self.is_flagged else ["other"]
        groups = np.minimum(ones[:, self.slot] - self.start, self.width)
        return Shuffled(self, features._replace(ones=ones), groups, labels)

    def draw_typical(self, contexts: Floats, rng: np.random.Generator) -> None:
        if self.width:
            levels = np.resize(self.start + np.arange(self.width), len(contexts))
            contexts[np.arange(len(contexts)), rng.permutation(levels)] = 1


@dataclass(frozen=True)
class Tags(Variable):
    """A column whose cells are sets. Each tag is a feature of 0 or 1."""

    levels: list[str]

    @property
    def width(self) -> int:
        return len(self.levels)

    @staticmethod
    def are_in(columns: "Columns", index: int) -> bool:
        """Return whether a column's cells are lists, or some have bars between words that recur."""
        sets = columns.tag_sets(index)[1] if columns.has_lists_or_bars(index) else []
        counts = Counter(tag for tags in sets for tag in tags)
        lone = sum(count == 1 for count in counts.values())
        return 0 < len(counts) <= _MOST_TAGS and lone <= _MOST_LONE_TAGS

    @classmethod
    def learned(cls, columns: "Columns", index: int) -> TypedColumn:
        codes, sets = columns.tag_sets(index)
        tags = cls(columns.cells.names[index], index, sorted(set().union(*sets)))
        if tags.width > _MOST_TAGS:
            fault = f"has {tags.width:,} different tags, above the limit of {_MOST_TAGS}"
            raise columns.unfit(index, f"{fault}. Keep the common ones, or give")
        return TypedColumn(tags, index, tags._flags(sets)[codes], f"{tags.width:,} tags, each 0 or 1")

    def matched(self, columns: "Columns", index: int) -> TypedColumn:
        codes, sets = columns.tag_sets(index)
        if new := sorted(set().union(*sets) - set(self.levels)):
            name = brief(columns.cells.names[index])
            text = f"Column {name} has the new tag(s) {some(new)}, which are ignored."
            columns.note(index, "new tags", text)
        return TypedColumn(self, index, self._flags(sets)[codes], f"the other table's {self.width:,} tags")

    def encode(self, values: np.ndarray, out: Features) -> None:
        out.numbers[:, self.span] = values

    def decoded(self, contexts: Floats) -> NDArray[np.object_]:
        texts = ["|".join(itertools.compress(self.levels, flags)) for flags in contexts[:, self.span]]
        return np.array(texts, dtype=object)

    def raw(self, features: Features) -> np.ndarray:
        return features.numbers[:, self.span]

    def groupings(self, features: Features) -> list[Grouping]:
        return [Grouping(self.name, flags.astype(np.int8)) for flags in features.numbers[:, self.span].T]

    def shuffled(self, features: Features, rng: np.random.Generator) -> Shuffled:
        """Shuffle the column. A row's group is one of its tags, at random."""
        numbers = features.numbers.copy()
        flags = numbers[:, self.span]
        flags[:] = rng.permutation(flags) if np.ptp(flags, axis=0).any() else rng.random(flags.shape) < 0.2
        draws = np.column_stack([flags * (1 + rng.random(flags.shape)), np.full(len(flags), 0.5)])
        labels = [*(clipped(level, 30) for level in self.levels), "no tag"]
        return Shuffled(self, features._replace(numbers=numbers), draws.argmax(axis=1), labels)

    def draw_typical(self, contexts: Floats, rng: np.random.Generator) -> None:
        """Leave all tags off, since most are rare and their shares are not kept."""

    def _flags(self, sets: list[set[str]]) -> Bools:
        return np.array([[level in tags for level in self.levels] for tags in sets], np.bool_)


def learned_column(columns: "Columns", index: int, asked_for: type[Variable] | None) -> TypedColumn:
    """Read a column as the kind that is asked for, or else as numbers if it holds any, or as categories."""
    if index in columns.cells.unusable:
        raise columns.unfit(index, f"{columns.cells.unusable[index]}, or give")
    if asked_for is Tags:
        return Tags.learned(columns, index)
    if asked_for is None:
        values = columns.numbers(index, remedy=f", or {columns.option('categorical', index)}")
        if values is not None:
            return Number.learned(columns, index, values)
    return Category.learned(columns, index, was_asked_for=asked_for is Category)


def _scale_of(values: Floats) -> tuple[float, float, float]:
    """Return the size of some numbers, and their mean and deviation in that unit."""
    if not len(values):
        return 1.0, 0.0, 0.0
    if values.min() == values.max():
        return 1.0, float(values[0]), 0.0
    size = float(2.0 ** (np.frexp(np.abs(values).max())[1] - 1))  # a power of two, so that it rounds nothing
    return size, float((values / size).mean()), float((values / size).std())


def _doubt_categories(columns: "Columns", index: int, found: "Categories") -> None:
    """Refuse texts that look like ids, and note those that look like amounts."""
    levels, rows, options = found.levels, len(found.codes), columns.options
    if has_too_many_categories(len(levels), rows):
        fault = f"has {len(levels):,} different texts in {rows:,} rows, such as {levels[0][:40]!r}"
        other_fix = f", or {columns.option('categorical', index)} to make a feature of each."
        takes_a_cluster = Role.CLUSTER in options.roles() and Role.CLUSTER not in options.role_settings()
        if takes_a_cluster and len(levels) < rows:
            other_fix += " If it names the user, give it as cluster= instead."
        if Role.TIME in options.roles() and Role.TIME not in options.role_settings():
            other_fix += " If it says when the row happened, give it as time=."
        raise columns.unfit(index, f"{fault}, like an id or a date. Give", other_fix)
    amounts = [level for level in levels if _AMOUNT.fullmatch(level)]
    if len(levels) >= 5 and len(amounts) > len(levels) / 2:
        columns.cells.notes.append(
            f"Column {brief(columns.cells.names[index])} holds texts such as {brief(levels[0])}, and each "
            "became a category. If they are amounts, write them as plain numbers."
        )


def _note_missing(columns: "Columns", index: int, absent: Bools, fate: str) -> None:
    name, first = brief(columns.cells.names[index]), columns.cells.location(absent.argmax())
    text = f"Column {name} has {absent.sum():,} missing value(s), first in {first}. {fate}"
    columns.note(index, "missing", text)
