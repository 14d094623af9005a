"""How a table's columns become features, by one path for that table, for further rows and for a dict."""

import functools
import hashlib
import itertools
import json
import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from agents.common import Codes, Floats, Ints, brief, some
from hcsa_gym.data.features.features import Features
from hcsa_gym.data.features.variables import (
    Category,
    Grouping,
    Number,
    Tags,
    TypedColumn,
    Variable,
    learned_column,
)
from hcsa_gym.data.options import MOST_FEATURES, Options
from hcsa_gym.data.selection import is_nameless, listed
from hcsa_gym.data.spelling import UNKNOWN
from hcsa_gym.errors import UnfitColumnError

if TYPE_CHECKING:
    from hcsa_gym.data.cells import Cells  # pandas is slow to import
    from hcsa_gym.data.columns import Columns

# The fields that a saved policy holds of each variable, beside its place in the header.
_NUMBER_IN_FILE = ("size", "mean", "deviation", "is_flagged")
_CATEGORY_IN_FILE = ("levels", "is_flagged")
_TAGS_IN_FILE = ("levels",)


class Pairing(NamedTuple):
    """How the arms' own features are encoded, and crossed with a round's."""

    encoding: "Encoding"
    crosses: tuple[tuple[int, int], ...]  # for each product, a feature of the round and one of the arm
    key: str | None  # the column of the arms' ids
    round: list[str]  # the columns that group rows, if each is a candidate. Otherwise there is a catalogue

    def cross_indices(self) -> Ints:
        """Return the crosses as an array of two columns."""
        return np.array(self.crosses, np.int64).reshape(-1, 2)

    def as_json(self) -> dict[str, object]:
        """Return its part of a saved policy, in which one column of rounds is a plain name."""
        grouping = self.round[0] if len(self.round) == 1 else self.round or None
        return self._asdict() | {"encoding": self.encoding.as_json(), "round": grouping}

    @classmethod
    def from_json(cls, stored: dict[str, Any]) -> "Pairing":
        crosses = tuple((int(first), int(second)) for first, second in stored["crosses"])
        grouping = [stored["round"]] if isinstance(stored["round"], str) else list(stored["round"] or ())
        return cls(Encoding.from_json(stored["encoding"]), crosses, stored["key"], grouping)


class Encoded(NamedTuple):
    """Some rows under an encoding."""

    encoding: "Encoding"
    features: Features
    treatments: dict[int, str]  # by index among the rows' own columns, what was done with each


@dataclass(frozen=True)
class Encoding:
    """A context is the standardised numbers, any tags, the one-hot categories, and an intercept."""

    header: list[str]  # every column of the table, used or not
    variables: list[Variable]  # in the order of their features
    arms: list[str]
    missing: list[str]  # the user's own marks of a missing value
    had_decimal_commas: bool
    pairing: Pairing | None = None  # if arms have features. All else is then of the round's own columns

    @functools.cached_property
    def numbers(self) -> list[Number]:
        return [variable for variable in self.variables if isinstance(variable, Number)]

    @functools.cached_property
    def categories(self) -> list[Category]:
        return [variable for variable in self.variables if isinstance(variable, Category)]

    @functools.cached_property
    def tags(self) -> list[Tags]:
        return [variable for variable in self.variables if isinstance(variable, Tags)]

    @functools.cached_property
    def in_tables_order(self) -> list[Variable]:
        return sorted(self.variables, key=lambda variable: variable.position)

    @property
    def column_names(self) -> list[str]:
        """The names of the columns that are used."""
        return [variable.name for variable in self.in_tables_order]

    @functools.cached_property
    def dim(self) -> int:
        return sum(variable.width for variable in self.variables) + 1

    @property
    def paired(self) -> Pairing:
        """The pairing, for arms that have features."""
        assert self.pairing is not None
        return self.pairing

    @property
    def of_arms(self) -> "Encoding":
        """The encoding of the arms' own columns, for arms that have some."""
        return self.paired.encoding

    @property
    def text_columns(self) -> list[str]:
        """The columns of further rows whose cells must stay as they are written."""
        texts = [variable.name for variable in self.variables if not isinstance(variable, Number)]
        if self.pairing and self.pairing.round:
            texts += [*self.of_arms.text_columns, *self.pairing.round, *filter(None, [self.pairing.key])]
        return texts

    def expecting(self, options: Options) -> Options:
        """Return the options for further rows. This encoding settles what is dropped or a category."""
        expected = options.expected._replace(
            names=tuple(self.header),
            texts=(*self.text_columns, *options.expected.texts),
            is_nameless=is_nameless(self.header),
            had_decimal_commas=self.had_decimal_commas,
        )
        missing = [*self.missing, *listed(options.missing)]
        return options.changed(expected=expected, missing=missing, drop=None, categorical=None, tags=None)

    def empty_features(self, rows: int) -> Features:
        """Return arrays of the right shapes for so many rows."""
        dense_width = self.dim - 1 - sum(category.width for category in self.categories)
        ones = np.empty((rows, len(self.categories)), np.int32)
        return Features(np.empty((rows, dense_width)), ones, self.dim)

    def encoded(self, typed: Sequence[TypedColumn], rows: int) -> Encoded:
        """Encode a column for each of the variables."""
        features = self.empty_features(rows)
        values = {column.variable.position: column.values for column in typed}
        for variable in self.variables:
            variable.encode(values[variable.position], features)
        return Encoded(self, features, {column.index_in_rows: column.treatment for column in typed})

    def matched(self, columns: "Columns") -> Encoded:
        """Encode further rows, whose columns and categories are found by name."""
        sources = self.sources_in(columns.cells)
        typed = [variable.matched(columns, sources[variable.position]) for variable in self.variables]
        return self.encoded(typed, len(columns.cells.lines))

    def sources_in(self, cells: "Cells") -> dict[int, int]:
        """Return the column of the cells for each position in the header that is used."""
        header, used = self.header, [variable.position for variable in self.in_tables_order]
        if is_nameless(header) and is_nameless(cells.names):
            if len(cells.names) not in (len(header), len(used)):
                raise ValueError(
                    f"it has {len(cells.names)} columns with no names. Give all {len(header)} of the table "
                    f"that was learned from, or just its {len(used)} features, in their order."
                )
            return dict(zip(used, used if len(cells.names) == len(header) else range(len(used)), strict=True))
        if is_nameless(header) and not set(header) & set(cells.names):
            header = list(map(str, range(len(header))))  # as pandas leaves them after a column is dropped
        found = {at: _column_named(cells, header[at], header[:at].count(header[at])) for at in used}
        if lacking := [brief(header[position]) for position, index in found.items() if index == UNKNOWN]:
            raise ValueError(
                f"it lacks the column(s) {some(lacking)}, which the table that was learned from has. Add "
                f"them, or learn again with them in drop=. Its columns are: {some(cells.names)}."
            )
        cells.refuse_unusable(found.values())
        return found

    def level_features(self, among: Codes | None = None) -> tuple[Ints, ...]:
        """Return the indices of each categorical column's features: all, or those among some indices."""
        levels = [category.start + np.arange(category.width) for category in self.categories]
        return tuple(indices if among is None else indices[np.isin(indices, among)] for indices in levels)

    def with_new_categories_averaged(self, features: Features) -> Features:
        """Return the rows as an agent should meet them that was trained under this encoding."""
        has_new_category = (features.ones == self.dim - 1).any()
        return features._replace(learned_levels=self.level_features()) if has_new_category else features

    def decoded(self, contexts: Floats) -> list[tuple[str, np.ndarray]]:
        """Return the name and the cells of each column that some contexts came from."""
        return [(variable.name, variable.decoded(contexts)) for variable in self.in_tables_order]

    def groupings(self, features: Features) -> list[Grouping]:
        """Return ways to put the rows into groups by each column."""
        return [grouping for variable in self.variables for grouping in variable.groupings(features)]

    def digest(self, arms: list[str]) -> str:
        """Return what encodings share that give the same features and arms. Saved agents hold it."""
        numbers: list[list[object]] = []
        for number in self.numbers:  # up to the rounding of a sum
            numbers.append([number.name, f"{number.deviation * number.size:.9g}", number.is_flagged])
            if number.deviation:
                numbers[-1].append(round(number.mean / number.deviation, 8) + 0.0)
        texts = [[category.name, category.levels, category.is_flagged] for category in self.categories]
        texts += [[tags.name, tags.levels] for tags in self.tags]
        # Arms that have features may come and go.
        of_arms = [self.of_arms.digest([]), self.pairing.crosses] if self.pairing else arms
        return hashlib.sha256(json.dumps([numbers, texts, of_arms]).encode()).hexdigest()[:24]

    def as_json(self) -> dict[str, object]:
        """Return its part of a saved policy."""

        def stored(variables: Sequence[Variable], fields: tuple[str, ...]) -> list[dict[str, object]]:
            return [{"place": one.position} | {key: getattr(one, key) for key in fields} for one in variables]

        return {
            "header": self.header,
            "numbers": stored(self.numbers, _NUMBER_IN_FILE),
            "categories": stored(self.categories, _CATEGORY_IN_FILE),
            "arms": self.arms,
            "missing": self.missing,
            "had_decimal_commas": self.had_decimal_commas,
            "percent_units": {one.name: one.percent_unit for one in self.numbers if one.percent_unit},
            "tags": stored(self.tags, _TAGS_IN_FILE),
            "pairing": self.pairing and self.pairing.as_json(),
        }

    @classmethod
    def from_json(cls, stored: dict[str, Any]) -> "Encoding":
        """Open its part of a saved policy. Raises KeyError, TypeError or ValueError if that is damaged."""
        header, units = stored["header"], dict(stored.get("percent_units", {}))

        def fields_of(column: dict[str, Any], keys: tuple[str, ...]) -> list[Any]:
            if column["place"] not in range(len(header)):
                raise ValueError("its encoding has lost its form")
            return [header[column["place"]], column["place"], *(column[key] for key in keys)]

        numbers = [Number(*fields_of(column, _NUMBER_IN_FILE)) for column in stored["numbers"]]
        variables: list[Variable] = [replace(one, percent_unit=units.get(one.name)) for one in numbers]
        variables += [Category(*fields_of(column, _CATEGORY_IN_FILE)) for column in stored["categories"]]
        variables += [Tags(*fields_of(column, _TAGS_IN_FILE)) for column in stored.get("tags", ())]
        pairing = None if stored.get("pairing") is None else Pairing.from_json(stored["pairing"])
        commas = bool(stored["had_decimal_commas"])
        found = cls(header, _laid_out(variables), stored["arms"], stored["missing"], commas, pairing)
        if not found._is_sound():
            raise ValueError("its encoding has lost its form")
        return found

    def _is_sound(self) -> bool:
        lists = [self.header, self.arms, self.missing]
        lists += [one.levels for one in self.categories] + [one.levels for one in self.tags]
        crosses = self.pairing.crosses if self.pairing else ()
        return (
            all(isinstance(texts, list) and all(isinstance(text, str) for text in texts) for texts in lists)
            and all(one.size > 0 and one.deviation >= 0 and math.isfinite(one.mean) for one in self.numbers)
            and all(one.percent_unit in (None, 0.01, 1) for one in self.numbers)
            and all(0 <= i < self.dim and 0 <= j < self.of_arms.dim for i, j in crosses)
        )


def learn_encodings(*parts: tuple["Columns", list[int]], finds_tags: bool = False) -> list[Encoded]:
    """Learn an encoding from each part: some rows, and the columns of theirs that are to be features.

    Tags are the columns that the options name or, with ``finds_tags``, that look so. One error names all the
    columns that cannot be features.
    """
    typed: list[list[TypedColumn]] = [[] for _ in parts]
    unfit: list[UnfitColumnError] = []
    for found, (columns, used) in zip(typed, parts, strict=True):
        kinds = _kinds_asked_for(columns, used, finds_tags)
        for index in used:
            try:
                found.append(learned_column(columns, index, kinds.get(index)))
            except UnfitColumnError as error:
                unfit.append(error)
            except ValueError:
                if not unfit:
                    raise
    if unfit:
        raise _joint_error(unfit, parts[0][0])
    return [_learned(columns, found) for found, (columns, _) in zip(typed, parts, strict=True)]


def _kinds_asked_for(columns: "Columns", used: list[int], finds_tags: bool) -> dict[int, type[Variable]]:
    options, header = columns.options, columns.cells.names
    kinds: dict[int, type[Variable]] = dict.fromkeys(options.columns_of("categorical", header), Category)
    if finds_tags:
        kinds |= {index: Tags for index in used if index not in kinds and Tags.are_in(columns, index)}
    return kinds | dict.fromkeys(options.columns_of("tags", header), Tags)


def _joint_error(unfit: list[UnfitColumnError], columns: "Columns") -> ValueError:
    first, *others = unfit
    if not others:
        return first
    drop = columns.option("drop", *(error.index for error in unfit))
    names = some(brief(columns.cells.names[error.index]) for error in others)
    return ValueError(f"{first.before}{drop}{first.after} Nor can {names} be a feature as it is.")


def _learned(columns: "Columns", typed: list[TypedColumn]) -> Encoded:
    variables = _laid_out([column.variable for column in typed])
    missing = list(map(str, listed(columns.options.missing)))
    encoding = Encoding(columns.cells.names, variables, [], missing, columns.met_decimal_commas)
    if encoding.dim > MOST_FEATURES:
        widest = max(encoding.categories, key=lambda category: category.width, default=None)
        fix = columns.option("drop", widest.position) if widest else "drop="
        raise ValueError(
            f"it makes {encoding.dim:,} features, above the limit of {MOST_FEATURES:,}. Give {fix}."
        )
    return encoding.encoded(typed, len(columns.cells.lines))


def _laid_out(variables: list[Variable]) -> list[Variable]:
    """Return the variables in the order of a context, each with the place of its features."""
    dense = [one for kind in (Number, Tags) for one in variables if isinstance(one, kind)]
    categories = [one for one in variables if isinstance(one, Category)]
    in_order = [*dense, *(replace(one, slot=slot) for slot, one in enumerate(categories))]
    starts = itertools.accumulate((one.width for one in in_order), initial=0)
    return [replace(one, start=start) for one, start in zip(in_order, starts, strict=False)]


def _column_named(cells: "Cells", name: str, namesakes_before: int) -> int:
    named = [index for index, other in enumerate(cells.names) if other == name]
    named = named or [index for index, other in enumerate(cells.names) if other.casefold() == name.casefold()]
    if not named and cells.omits_zeros and name.startswith("feature "):
        return cells.add_column(name, 0.0)
    return named[namesakes_before] if namesakes_before < len(named) else UNKNOWN
