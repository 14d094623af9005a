"""Decides whether a column holds numbers or categories, and refuses to guess where it holds both."""

import re
from collections.abc import Collection, Iterable, Mapping
from typing import Any, NamedTuple, TypeGuard

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from agents.common import Floats, brief
from hcsa_gym.data.cells import Cells, Record, has_rounded_integers
from hcsa_gym.data.options import ReadingOptions, Role
from hcsa_gym.data.selection import listed
from hcsa_gym.data.spelling import (
    LARGEST_EXACT_INTEGER,
    NO_NUMBER,
    NO_VALUE,
    as_flag,
    as_number,
    is_number,
    proven_mark,
    tidy,
)
from hcsa_gym.errors import Note, UnfitColumnError
from hcsa_gym.shell import shell_word

_EVIDENCE = 2000  # distinct cells that are enough to show a decimal mark, or that a column is text
_TRUTHS = {"true": "1", "false": "0"}
OUTCOMES = _TRUTHS | {"yes": "1", "no": "0", "y": "1", "n": "0"}  # words that stand for a reward


class Categories(NamedTuple):
    """A column as codes into its distinct values."""

    codes: NDArray[np.int32]  # -1 where the value is missing
    levels: list[str]  # sorted, by value if all are numbers
    values: Floats | None  # those numbers


class Columns:
    """Reads the columns of some cells, each when it is asked for."""

    def __init__(self, cells: Cells, options: ReadingOptions) -> None:
        self.cells = cells
        self.options = options
        self.met_decimal_commas = False
        self._decimal = options.decimal
        self._missing = [tidy(str(text)) for text in listed(options.missing)]
        self._usual_mark = proven_mark(cell for cell in self._first_cells() if isinstance(cell, str))

    def option(self, name: str, *indices: int) -> str:
        """Return the setting that names some columns beside those it names now, as one would type it."""
        return self._setting_with(name, *map(self._reference, indices))

    def unfit(self, index: int, before: str, after: str = ".") -> UnfitColumnError:
        """Return the error for a column that cannot be a feature, with the setting that drops it."""
        before = f"column {self.cells.names[index]!r} {before} "
        error = UnfitColumnError(before + self.option("drop", index) + after)
        error.index, error.before, error.after = index, before, after
        return error

    def note(self, index: int, topic: str, text: str) -> None:
        """Add a note on a column, whose words may vary with the rows."""
        note = Note(text)
        note.topic = f"{topic}: {self.cells.names[index]}"
        self.cells.notes.append(note)

    def _reference(self, index: int) -> str:
        names = self.cells.names
        if names.count(names[index]) == 1 and names[index] != f"column {index}":
            return names[index]
        is_also_a_name = str(index) in names  # a name goes before an index
        return str(index - len(names) if is_also_a_name else index)

    def _setting_with(self, name: str, *more: str) -> str:
        return self.options.setting_with(name, *more, header=self.cells.names)

    def means_no_value(self, text: str) -> bool:
        """Return whether the text marks a missing value in any column, whatever that holds."""
        return text in NO_VALUE or text in self._missing

    def only_numbers(self, index: int, rule: str, takes_yes: bool = False) -> Floats:
        """Return the column as numbers, also where the file calls them categories or has true and false."""
        if (stored := self._stored_numbers(index)) is not None:
            return self._finite(index, stored)
        codes, texts = self.distinct(index)
        are_flags = takes_yes and all(as_flag(text) is not None for text in texts if is_number(text))
        truths = OUTCOMES if are_flags else _TRUTHS
        plain = [text if text in self._missing else truths.get(text.lower(), text) for text in texts]
        if (parsed := self._parsed(index, codes, plain, "")) is not None:
            return self._finite(index, parsed)
        is_text = np.array([not (is_number(text) or text.lower() in NO_NUMBER) for text in plain])[codes]
        name, row = self.cells.names[index], is_text.argmax()
        raise ValueError(
            f"column {name!r} {rule}, but {self.cells.location(row)} has {brief(texts[codes[row]])}. Mend it."
        )

    def numbers(self, index: int, remedy: str) -> Floats | None:
        """Return the column with NaN for what is missing, or None if it holds text."""
        if isinstance(self.cells.frame[index].dtype, pd.CategoricalDtype):
            return None
        values = self._stored_numbers(index)
        if values is None:
            values = self._parsed(index, *self.distinct(index), remedy)
        return None if values is None else self._finite(index, values)

    def percent_unit(self, index: int) -> float | None:
        """Return the number that a cell of 1% is read as, if the column holds percentages."""
        if any("%" in str(cell) for cell in self._first_cells(index)):
            return 1.0
        return self.cells.percent_units.get(index)

    def categories(self, index: int) -> Categories:
        codes, texts = self.distinct(index)
        mark = self._decimal or proven_mark(texts[:_EVIDENCE]) or self._usual_mark or "."
        present = {text for text in texts if not self.means_no_value(text)}
        candidates = [text for text in present if text.lower() not in NO_NUMBER]
        values = None
        if len(candidates) > 1 and all(as_number(text, mark) is not None for text in candidates):
            # 1 and 1.0 are one class, but the codes 01 and 1, or 3.1 and 3.10, are two.
            zeros = re.compile(rf"\{mark}0*$")
            keys: dict[str, Any] = {text: (as_number(text, mark), zeros.sub("", text)) for text in candidates}
            keys = {text: key for text, key in keys.items() if key[1] not in self._missing}
            values = np.array([value for value, _ in sorted(set(keys.values()))])
        else:
            keys = {text: text for text in present}
        names = {keys[text]: text for text in sorted(keys, key=lambda text: (len(text), text), reverse=True)}
        order = {key: code for code, key in enumerate(sorted(names))}
        recoded = np.array([order[keys[text]] if text in keys else -1 for text in texts], dtype=np.int32)
        return Categories(recoded[codes], [names[key] for key in order], values)

    def ids(self, index: int) -> NDArray[np.intp]:
        """Return a number for each row, which is the same for the same id, and -1 where there is none."""
        codes, texts = self.distinct(index)
        is_absent = [self.means_no_value(text) or text.lower() in NO_NUMBER for text in texts]
        numbers = np.unique(np.array(texts, dtype=object), return_inverse=True)[1]
        return np.where(is_absent, -1, numbers)[codes]

    def has_lists_or_bars(self, index: int) -> bool:
        cells = self._first_cells(index)
        return any(is_several(cell) or (isinstance(cell, str) and "|" in cell) for cell in cells)

    def tag_sets(self, index: int) -> tuple[NDArray[np.intp], list[set[str]]]:
        """Return each row's index in a list of sets, for cells such as Comedy|Drama, or lists."""
        codes, texts = self._factorised(index, joins_lists=True)
        separator = next((mark for mark in "|;," if any(mark in text for text in texts)), "|")
        filled = ["" if self.means_no_value(text) else text for text in texts]
        sets = [set(map(tidy, text.split(separator))) for text in filled]
        return codes, [*(tags - {""} for tags in sets), set()]

    def distinct(self, index: int) -> tuple[NDArray[np.intp], list[str]]:
        """Return each row's index in a list of the column's texts, so that each is looked at once."""
        if self._has_rounded_integers(index):
            self.cells.notes.append(
                f"Column {brief(self.cells.names[index])} holds long ids as floats, which keep only about "
                "16 digits, so different ids may have become one. Store them as text or as integers."
            )
        try:
            codes, texts = self._factorised(index)
        except (TypeError, NotImplementedError):
            after = f" or {self.option('tags', index)}."
            if Role.AVAILABLE in self.options.roles():
                offers = shell_word(f"available={self.cells.names[index]}")
                after += f" If it lists the arms on offer, give {offers}."
            before = "holds lists or objects. Give each value a column of its own or, if this is a feature,"
            raise self.unfit(index, before, after) from None
        return codes, [*texts, ""]

    # These four alone look at the frame, so that one record can do without it.

    def _factorised(self, index: int, joins_lists: bool = False) -> tuple[NDArray[np.intp], list[str]]:
        column = self.cells.frame[index]
        if joins_lists and column.dtype == object:
            column = column.map(joined)
        codes, uniques = pd.factorize(column)
        return codes, list(map(cell_text, uniques))

    def _has_rounded_integers(self, index: int) -> bool:
        return has_rounded_integers(self.cells.frame[index])

    def _stored_numbers(self, index: int) -> Floats | None:
        series = self.cells.frame[index]
        return series.to_numpy(np.float64, na_value=np.nan, copy=True) if series.dtype.kind in "iuf" else None

    def _first_cells(self, index: int | None = None) -> Iterable[object]:
        """Return the first cells of one column or of all, where they are not stored as numbers."""
        frame = self.cells.frame
        if index is None:
            others = [at for at, dtype in enumerate(frame.dtypes) if dtype.kind not in "iuf"]
            return list(frame.iloc[:200, others].to_numpy().ravel()) if others else []
        return [] if frame[index].dtype.kind in "iuf" else list(frame[index].dropna().head(_EVIDENCE))

    def _parsed(self, index: int, codes: NDArray[np.intp], texts: list[str], remedy: str) -> Floats | None:
        absent = np.array([text.lower() in NO_NUMBER or text in self._missing for text in texts])
        mark, name = self._mark(index, texts, codes), self.cells.names[index]
        if not any(as_number(text, mark) is not None for text in texts[:_EVIDENCE]) and not absent.all():
            return None
        parsed = np.array([as_number(text, mark) for text in texts], dtype=np.float64)
        parsed[absent] = np.nan
        values, is_text = parsed[codes], (np.isnan(parsed) & ~absent)[codes]
        kinds_of_text, kinds_of_number = (np.isnan(parsed) & ~absent).sum(), (~np.isnan(parsed)).sum()
        if is_text.sum() > (~np.isnan(values)).sum() and 2 * kinds_of_text >= kinds_of_number:
            return None
        self.met_decimal_commas |= mark == ","
        self._notice_units(name, texts, parsed)
        if is_text.any():
            text, location = texts[codes[is_text.argmax()]], self.cells.location(is_text.argmax())
            raise ValueError(
                f"column {name!r} holds numbers, but {location} has {brief(text)}. "
                f"Mend it, or give {self._setting_with('missing', text)} if that means no value{remedy}."
            )
        return values

    def _finite(self, index: int, values: Floats) -> Floats:
        """Return the values with NaN for the user's own marks of a missing one, and refuse infinite ones."""
        markers = np.array([as_number(text, ".") for text in self._missing], dtype=np.float64)
        values[np.isin(values, markers)] = np.nan
        if np.isinf(values).any():
            location, name = self.cells.location(np.isinf(values).argmax()), self.cells.names[index]
            fix = self._setting_with("missing", "inf", "-inf")
            raise ValueError(f"column {name!r} is infinite in {location}. Mend it, or give {fix}.")
        return values

    def _notice_units(self, name: str, texts: list[str], values: Floats) -> None:
        """Signs are dropped, which is right only where all cells have the same."""
        units: dict[str, str] = {}
        for text, value in zip(texts[:_EVIDENCE], values, strict=False):
            if value and not np.isnan(value):
                units.setdefault("".join(re.findall("[$€£¥%]", text)), text)
        if len(units.keys() - {""}) > 1 or {"", "%"} <= units.keys():
            first, second, *_ = map(brief, units.values())
            self.cells.notes.append(
                f"Column {brief(name)} mixes {first} with {second}, and the signs were dropped."
            )

    def _mark(self, index: int, texts: list[str], codes: NDArray[np.intp]) -> str:
        if mark := self._decimal or proven_mark(texts[:_EVIDENCE]):
            return mark
        # Files with semicolons mostly come from places where 1.200 is twelve hundred.
        local_mark = "," if self.cells.has_semicolons or self.options.expected.had_decimal_commas else "."
        if self._usual_mark == local_mark:
            return local_mark
        for code, text in enumerate(texts):
            is_unclear = "," in text or ("." in text and "," in (local_mark, self._usual_mark))
            if is_unclear and None not in (as_number(text, "."), as_number(text, ",")):
                location = self.cells.location((codes == code).argmax())
                where = f"{text!r} in column {self.cells.names[index]!r}, {location},"
                if self._usual_mark is None:
                    raise ValueError(
                        f"{where} could have a decimal mark or a thousands mark. "
                        "Give decimal=',' or decimal='.'."
                    )
                self.cells.notes.append(
                    f"{where} was read as {as_number(text, self._usual_mark):g}, since other columns have "
                    f"the decimal mark {self._usual_mark!r}. If that is wrong, give decimal=."
                )
                break
        return self._usual_mark or "."


def numbers_among(cells: np.ndarray) -> Floats:
    """Return the cells that are numbers, with NaN for all others. It is for a look, and refuses nothing."""
    if cells.dtype.kind in "biuf":
        return cells.astype(np.float64)
    texts = list(map(str, cells))
    mark = proven_mark(texts[:_EVIDENCE]) or "."
    values = {text: as_number(text, mark) for text in set(texts)}
    return np.array([values[text] for text in texts], np.float64)


def cell_text(cell: object) -> str:
    """Return the cell as a file would have it."""
    if isinstance(cell, float | np.floating) and float(cell).is_integer():
        return str(int(cell))
    return tidy(cell.decode(errors="replace") if isinstance(cell, bytes) else str(cell))


def is_several(cell: object) -> TypeGuard[Collection[object]]:
    """Return whether it is a list, a set or an array, and not one value."""
    return np.iterable(cell) and not isinstance(cell, str | bytes | Mapping)


def joined(cell: object) -> object:
    """Return a list as a text with a bar after each item. Any other cell stays."""
    return "".join(f"{cell_text(item)}|" for item in cell) if is_several(cell) else cell


def cells_of_record(record: Record) -> Cells:
    """Return cells with no frame, which only ``RecordColumns`` can read."""
    return Cells(None, [tidy(str(key)) for key in record], np.ones(1, np.int64), facts={"Format": "dict"})


def is_absent(cell: object) -> bool:
    """Return whether pandas would call the cell missing."""
    if isinstance(cell, float | np.floating | np.datetime64):
        return bool(np.isnan(cell))
    return cell is None or type(cell).__name__ in ("NAType", "NaTType")


class RecordColumns(Columns):
    """Reads one dict by the rules of any table's columns, but with no DataFrame."""

    def __init__(self, record: Record, cells: Cells, options: ReadingOptions) -> None:
        self._values = list(record.values())
        super().__init__(cells, options)

    def _factorised(self, index: int, joins_lists: bool = False) -> tuple[NDArray[np.intp], list[str]]:
        cell = joined(self._values[index]) if joins_lists else self._values[index]
        if is_several(cell):
            raise TypeError
        return (np.array([-1]), []) if is_absent(cell) else (np.array([0]), [cell_text(cell)])

    def _has_rounded_integers(self, index: int) -> bool:
        cell = self._values[index]
        return isinstance(cell, float) and LARGEST_EXACT_INTEGER <= abs(cell) < np.inf

    def _stored_numbers(self, index: int) -> Floats | None:
        cell = self._values[index]
        is_number = isinstance(cell, float | np.floating | np.integer)
        return np.array([cell], np.float64) if is_number else None

    def _first_cells(self, index: int | None = None) -> Iterable[object]:
        return self._values if index is None else self._values[index : index + 1]
