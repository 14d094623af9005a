"""How a table's columns become features. ``Encoding.encode`` is the one path, for that table and new rows."""

import functools
import hashlib
import itertools
import json
import math
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from agents.common import Codes, Floats, Ints
from hcsa_gym.data.features.features import Features
from hcsa_gym.data.reading.options import Expected

MISSING, NEW_CATEGORY = -1, -2  # among a categorical column's codes


class Number(NamedTuple):
    """A numeric column. Its mean and deviation are in units of ``size``, so that no square overflows."""

    position: int  # in the header
    size: float
    mean: float
    deviation: float  # 0 for a constant
    is_flagged: bool  # whether a second feature marks the missing values

    @property
    def width(self) -> int:
        return 2 if self.is_flagged else 1

    def standardised(self, values: Floats) -> Floats:
        """A missing value becomes the mean."""
        if not self.deviation:
            return np.zeros(len(values))
        return np.where(np.isnan(values), 0, (values / self.size - self.mean) / self.deviation)


class Category(NamedTuple):
    """A one-hot column."""

    position: int
    levels: list[str]
    is_flagged: bool  # whether missing is one more category

    @property
    def width(self) -> int:
        return len(self.levels) + 1 if self.is_flagged else len(self.levels)


class Tags(NamedTuple):
    """A column whose cells are sets. Each tag is a feature of 0 or 1."""

    position: int
    levels: list[str]

    @property
    def width(self) -> int:
        return len(self.levels)


class Pairing(NamedTuple):
    """How the arms' own features are encoded, and crossed with a round's."""

    encoding: "Encoding"
    crosses: tuple[tuple[int, int], ...]  # for each product, a feature of the round and one of the arm
    key: str | None  # the column of the arms' ids
    round: str | None  # the column that groups rows, if each is a candidate. Otherwise there is a catalogue

    def cross_indices(self) -> Ints:
        """Return the crosses as an array of two columns."""
        return np.array(self.crosses, np.int64).reshape(-1, 2)


# Each field's name in a saved policy.
_NUMBER_IN_FILE = ("place", "size", "mean", "deviation", "is_flagged")
_CATEGORY_IN_FILE = ("place", "levels", "is_flagged")


class TypedColumns(NamedTuple):
    """Some rows, as an encoding's columns."""

    rows: int
    values: dict[int, Any]  # by position in its header: numbers with NaN, codes into levels, or tags' flags
    treatments: dict[int, str]  # by index among the rows' own columns, what was done with each


@dataclass(frozen=True)
class Encoding:
    """A context is the standardised numbers, any tags, the one-hot categories, and an intercept."""

    header: list[str]  # every column of the table, used or not
    numbers: list[Number]
    categories: list[Category]
    arms: list[str]
    missing: list[str]  # the user's own marks of a missing value
    had_decimal_commas: bool
    # By column's name, the number that stood for 1%: 1 in text, 0.01 in a workbook.
    percent_units: dict[str, float] = field(default_factory=dict)
    tags: list[Tags] = field(default_factory=list)
    pairing: Pairing | None = None  # if arms have features. All else is then of the round's own columns

    @functools.cached_property
    def starts(self) -> dict[int, int]:
        """By a column's position, the index of its first feature."""
        columns: list[Number | Tags | Category] = [*self.numbers, *self.tags, *self.categories]
        starts = itertools.accumulate((column.width for column in columns), initial=0)
        return {column.position: start for column, start in zip(columns, starts, strict=False)}

    @property
    def dim(self) -> int:
        return self._dense_width + sum(category.width for category in self.categories) + 1

    @property
    def of_arms(self) -> "Encoding":
        """The encoding of the arms' own columns, for arms that have some."""
        assert self.pairing is not None
        return self.pairing.encoding

    @property
    def _dense_width(self) -> int:
        return sum(number.width for number in self.numbers) + sum(tags.width for tags in self.tags)

    @property
    def positions(self) -> list[int]:
        """Of the columns that are used, in the table's order."""
        return sorted(self.starts)

    @property
    def expected(self) -> Expected:
        """What a reader of further rows should know."""
        texts = [
            self.header[column.position] for columns in (self.categories, self.tags) for column in columns
        ]
        if self.pairing is not None and self.pairing.round is not None:
            texts += [*self.pairing.encoding.expected.texts, *filter(None, self.pairing[2:])]
        return Expected(tuple(self.header), tuple(texts), is_nameless(self.header), self.had_decimal_commas)

    def encode(self, typed: TypedColumns) -> Features:
        """The features of some rows."""
        numbers = np.empty((typed.rows, self._dense_width))
        for number in self.numbers:
            values, start = typed.values[number.position], self.starts[number.position]
            numbers[:, start] = number.standardised(values)
            if number.is_flagged:
                numbers[:, start + 1] = np.isnan(values)
        for tags in self.tags:
            numbers[:, self.starts[tags.position] :][:, : tags.width] = typed.values[tags.position]
        ones, intercept = np.empty((typed.rows, len(self.categories)), np.int32), self.dim - 1
        for index, category in enumerate(self.categories):
            codes = typed.values[category.position]
            if category.is_flagged:
                codes = np.where(codes == MISSING, len(category.levels), codes)
            # A row in none of the categories sets the intercept's 1 again, and so nothing.
            ones[:, index] = np.where(codes < 0, intercept, self.starts[category.position] + codes)
        return Features(numbers, ones, intercept + 1)

    def level_features(self, among: Codes | None = None) -> tuple[Ints, ...]:
        """Return the indices of each categorical column's features: all, or those among some indices."""
        levels = [self.starts[column.position] + np.arange(column.width) for column in self.categories]
        return tuple(indices if among is None else indices[np.isin(indices, among)] for indices in levels)

    def with_new_categories_averaged(self, features: Features) -> Features:
        """Return the rows as an agent should meet them that was trained under this encoding."""
        has_new_category = (features.ones == self.dim - 1).any()
        return features._replace(learned_levels=self.level_features()) if has_new_category else features

    def decoded(self, contexts: Floats) -> list[tuple[str, Any]]:
        """The name and the cells of each column that some contexts came from. None is a missing cell."""
        found = {}
        for number in self.numbers:
            start = self.starts[number.position]
            values = (contexts[:, start] * number.deviation + number.mean) * number.size
            largest = max(np.abs(values).max(), abs(number.mean) * number.size) or 1.0
            digits = 13 - math.floor(math.log10(largest))  # beyond these lies rounding error
            cells = np.array([round(value, digits) + 0.0 for value in values.tolist()], dtype=object)
            cells[number.is_flagged & (contexts[:, start + 1] == 1)] = None
            found[number.position] = cells
        for category in self.categories:
            ones = contexts[:, self.starts[category.position] :][:, : category.width]
            codes = np.where(ones.any(axis=1), ones.argmax(axis=1), -1)
            found[category.position] = np.array([*category.levels, None], dtype=object)[codes]
        for tags in self.tags:
            flags = contexts[:, self.starts[tags.position] :][:, : tags.width]
            found[tags.position] = np.array(
                ["|".join(itertools.compress(tags.levels, row)) for row in flags], object
            )
        return [(self.header[position], found[position]) for position in self.positions]

    def mark(self, arms: list[str]) -> str:
        """A digest, equal for encodings that give the same features and arms, up to the rounding of a sum."""
        numbers: list[list[Any]] = []
        for position, size, mean, deviation, is_flagged in self.numbers:
            numbers.append([self.header[position], f"{deviation * size:.9g}", is_flagged])
            if deviation:
                numbers[-1].append(round(mean / deviation, 8) + 0.0)
        categories = [[self.header[position], *rest] for position, *rest in self.categories]  # type: ignore[call-overload]
        categories += [[self.header[position], levels] for position, levels in self.tags]
        # Arms that have features may come and go.
        of_arms = arms if self.pairing is None else [self.pairing.encoding.mark([]), self.pairing.crosses]
        return hashlib.sha256(json.dumps([numbers, categories, of_arms]).encode()).hexdigest()[:24]

    def as_json(self) -> dict[str, Any]:
        """Part of a saved policy's format."""
        pairing = self.pairing and self.pairing._asdict() | {"encoding": self.pairing.encoding.as_json()}
        return {
            "header": self.header,
            "numbers": [dict(zip(_NUMBER_IN_FILE, number, strict=True)) for number in self.numbers],
            "categories": [
                dict(zip(_CATEGORY_IN_FILE, category, strict=True)) for category in self.categories
            ],
            "arms": self.arms,
            "missing": self.missing,
            "had_decimal_commas": self.had_decimal_commas,
            "percent_units": self.percent_units,
            "tags": [{"place": position, "levels": levels} for position, levels in self.tags],
            "pairing": pairing,
        }

    @classmethod
    def from_json(cls, stored: dict[str, Any]) -> "Encoding":
        """Raises KeyError, TypeError or ValueError if it has lost its form."""
        numbers = [Number(*(column[name] for name in _NUMBER_IN_FILE)) for column in stored["numbers"]]
        categories = [
            Category(*(column[name] for name in _CATEGORY_IN_FILE)) for column in stored["categories"]
        ]
        header, arms, missing = stored["header"], stored["arms"], stored["missing"]
        units = dict(stored.get("percent_units", {}))
        tags = [Tags(column["place"], column["levels"]) for column in stored.get("tags", ())]
        commas, pairing = bool(stored["had_decimal_commas"]), stored.get("pairing")
        if pairing is not None:
            crosses = tuple((int(first), int(second)) for first, second in pairing["crosses"])
            pairing = Pairing(cls.from_json(pairing["encoding"]), crosses, pairing["key"], pairing["round"])
        found = cls(header, numbers, categories, arms, missing, commas, units, tags, pairing)
        lists = [
            header,
            arms,
            missing,
            *(column.levels for columns in (categories, tags) for column in columns),
        ]
        is_sound = (
            all(isinstance(texts, list) and all(isinstance(text, str) for text in texts) for texts in lists)
            and all(position in range(len(header)) for position in found.positions)
            and all(
                number.size > 0 and number.deviation >= 0 and math.isfinite(number.mean) for number in numbers
            )
            and all(unit in (0.01, 1) for unit in units.values())
            and (
                not pairing
                or all(0 <= i < found.dim and 0 <= j < pairing.encoding.dim for i, j in pairing.crosses)
            )
        )
        if not is_sound:
            raise ValueError("its encoding has lost its form")
        return found


def is_nameless(header: list[str]) -> bool:
    """Whether a reader or pandas made the names up, since the file had none."""
    return all(name in (f"column {index}", str(index)) for index, name in enumerate(header))
