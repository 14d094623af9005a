"""Decides whether a column holds numbers or categories, and refuses to guess where it holds both."""

import re
from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from agents.common import Floats, brief
from hcsa_gym.data.reading.cells import Cells, has_rounded_integers
from hcsa_gym.data.reading.numbers import NO_NUMBER, NO_VALUE, as_number, is_number, proven_mark
from hcsa_gym.data.reading.options import ReadingOptions
from hcsa_gym.data.reading.selection import listed
from hcsa_gym.data.reading.spelling import tidy
from hcsa_gym.shell import shell_word

_EVIDENCE = 2000  # distinct cells that are enough to show a decimal mark, or that a column is text
_TRUTHS = {"true": "1", "false": "0"}


class Categories(NamedTuple):
    """A column as codes into its distinct values."""

    codes: NDArray[np.int32]  # -1 where the value is missing
    levels: list[str]  # sorted, by value if all are numbers
    values: Floats | None  # those numbers


class Columns:
    """Reads the columns of some cells, each when it is asked for."""

    def __init__(self, cells: Cells, options: ReadingOptions) -> None:
        self._cells, self._options, self._decimal = cells, options, options.decimal
        self._missing = [tidy(str(text)) for text in listed(options.missing)]
        self.met_decimal_commas = False
        self._usual_mark = proven_mark(cell for cell in self._first_cells() if isinstance(cell, str))

    def option(self, name: str, index: int) -> str:
        """The setting that names a column beside those it names now, as one would type it."""
        names = self._cells.names
        reference = names[index]
        if names.count(reference) > 1 or reference == f"column {index}":
            is_also_a_name = str(index) in names  # a name goes before an index
            reference = str(index - len(names) if is_also_a_name else index)
        return self._setting_with(name, reference)

    def _setting_with(self, name: str, *more: str) -> str:
        return self._options.setting_with(name, *more, header=self._cells.names)

    def means_no_value(self, text: str) -> bool:
        """In any column, whatever it holds."""
        return text in NO_VALUE or text in self._missing

    def only_numbers(self, index: int, rule: str) -> Floats:
        """Like ``numbers``, also where the file calls them categories or writes true and false."""
        if (stored := self._stored_numbers(index)) is not None:
            return self._finite(index, stored)
        codes, texts = self.distinct(index)
        plain = [_TRUTHS.get(text.lower(), text) for text in texts]
        if (parsed := self._parsed(index, codes, plain, "")) is not None:
            return self._finite(index, parsed)
        is_text = np.array([not (is_number(text) or text.lower() in NO_NUMBER) for text in plain])[codes]
        name, row = self._cells.names[index], is_text.argmax()
        raise ValueError(
            f"column {name!r} {rule}, but {self._cells.location(row)} has {brief(texts[codes[row]])}. Mend "
            "it."
        )

    def numbers(self, index: int, remedy: str) -> Floats | None:
        """The column with NaN for what is missing, or None if it holds text."""
        if isinstance(self._cells.frame[index].dtype, pd.CategoricalDtype):
            return None
        values = self._stored_numbers(index)
        if values is None:
            values = self._parsed(index, *self.distinct(index), remedy)
        return None if values is None else self._finite(index, values)

    def percent_unit(self, index: int) -> float | None:
        """The number that a cell of 1% is read as, if the column holds percentages."""
        if any("%" in str(cell) for cell in self._first_cells(index)):
            return 1.0
        return self._cells.percent_units.get(index)

    def categories(self, index: int) -> Categories:
        codes, texts = self.distinct(index)
        mark = self._decimal or proven_mark(texts[:_EVIDENCE]) or self._usual_mark or "."
        present = {text for text in texts if not self.means_no_value(text)}
        candidates = [text for text in present if text.lower() not in NO_NUMBER]
        values = None
        if len(candidates) > 1 and all(as_number(text, mark) is not None for text in candidates):
            # 1 and 1.0 are one class, but the codes 01 and 1, or 3.1 and 3.10, are two.
            keys: dict[str, Any] = {
                text: (as_number(text, mark), re.sub(rf"\{mark}0*$", "", text)) for text in candidates
            }
            keys = {text: key for text, key in keys.items() if key[1] not in self._missing}
            values = np.array([value for value, _ in sorted(set(keys.values()))])
        else:
            keys = {text: text for text in present}
        names = {keys[text]: text for text in sorted(keys, key=lambda text: (len(text), text), reverse=True)}
        order = {key: code for code, key in enumerate(sorted(names))}
        recoded = np.array([order[keys[text]] if text in keys else -1 for text in texts], dtype=np.int32)
        return Categories(recoded[codes], [names[key] for key in order], values)

    def ids(self, index: int) -> NDArray[np.intp]:
        """A number for each row, which is the same for the same id, and -1 where there is none."""
        codes, texts = self.distinct(index)
        is_absent = [self.means_no_value(text) or text.lower() in NO_NUMBER for text in texts]
        numbers = np.unique(np.array(texts, dtype=object), return_inverse=True)[1]
        return np.where(is_absent, -1, numbers)[codes]

    def has_lists_or_bars(self, index: int) -> bool:
        return any(
            is_several(cell) or (isinstance(cell, str) and "|" in cell) for cell in self._first_cells(index)
        )

    def tag_sets(self, index: int) -> tuple[NDArray[np.intp], list[set[str]]]:
        """Like ``distinct``, for cells such as Comedy|Drama, or lists."""
        codes, texts = self._factorised(index, joins_lists=True)
        separator = next((mark for mark in "|;," if any(mark in text for text in texts)), "|")
        sets = [
            set() if self.means_no_value(text) else set(map(tidy, text.split(separator))) for text in texts
        ]
        return codes, [*(tags - {""} for tags in sets), set()]

    def distinct(self, index: int) -> tuple[NDArray[np.intp], list[str]]:
        """Each row's index in a list of the column's texts, so that each text is looked at once."""
        if self._has_rounded_integers(index):
            self._cells.notes.append(
                f"Column {brief(self._cells.names[index])} holds long ids as floats, which keep only about "
                "16 digits, so different ids may have become one. Store them as text or as integers."
            )
        try:
            codes, texts = self._factorised(index)
        except (TypeError, NotImplementedError):
            name, advice = self._cells.names[index], ""
            if hasattr(self._options, "available"):
                advice = f" If it lists the arms on offer, give {shell_word(f'available={name}')}."
            raise ValueError(
                f"column {name!r} holds lists or objects. Give each value a column of its own or, "
                f"if this is a feature, {self.option('drop', index)} or {self.option('tags', index)}.{advice}"
            ) from None
        return codes, [*texts, ""]

    # These four alone look at the frame, so that one record can do without it.

    def _factorised(self, index: int, joins_lists: bool = False) -> tuple[NDArray[np.intp], list[str]]:
        column = self._cells.frame[index]
        codes, uniques = pd.factorize(
            column.map(joined) if joins_lists and column.dtype == object else column
        )
        return codes, list(map(cell_text, uniques))

    def _has_rounded_integers(self, index: int) -> bool:
        return has_rounded_integers(self._cells.frame[index])

    def _stored_numbers(self, index: int) -> Floats | None:
        series = self._cells.frame[index]
        return series.to_numpy(np.float64, na_value=np.nan, copy=True) if series.dtype.kind in "iuf" else None

    def _first_cells(self, index: int | None = None) -> Iterable[Any]:
        """Of one column or of all, where they are not stored as numbers."""
        frame = self._cells.frame
        if index is None:
            return list(frame.head(200).select_dtypes(exclude="number").to_numpy().ravel())
        return [] if frame[index].dtype.kind in "iuf" else list(frame[index].dropna().head(_EVIDENCE))

    def _parsed(self, index: int, codes: NDArray[np.intp], texts: list[str], remedy: str) -> Floats | None:
        absent = np.array([text.lower() in NO_NUMBER or text in self._missing for text in texts])
        mark, name = self._mark(index, texts, codes), self._cells.names[index]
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
            text, location = texts[codes[is_text.argmax()]], self._cells.location(is_text.argmax())
            raise ValueError(
                f"column {name!r} holds numbers, but {location} has {brief(text)}. "
                f"Mend it, or give {self._setting_with('missing', text)} if that means no value{remedy}."
            )
        return values

    def _finite(self, index: int, values: Floats) -> Floats:
        """With NaN for the user's own marks of a missing value."""
        markers = np.array([as_number(text, ".") for text in self._missing], dtype=np.float64)
        values[np.isin(values, markers)] = np.nan
        if np.isinf(values).any():
            location, name = self._cells.location(np.isinf(values).argmax()), self._cells.names[index]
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
            self._cells.notes.append(
                f"Column {brief(name)} mixes {first} with {second}, and the signs were dropped."
            )

    def _mark(self, index: int, texts: list[str], codes: NDArray[np.intp]) -> str:
        if mark := self._decimal or proven_mark(texts[:_EVIDENCE]):
            return mark
        # Files with semicolons mostly come from places where 1.200 is twelve hundred.
        has_semicolons = self._cells.facts.get("Separator") == "';'"
        local_mark = "," if has_semicolons or self._options.expected.had_decimal_commas else "."
        if self._usual_mark == local_mark:
            return local_mark
        for code, text in enumerate(texts):
            is_unclear = "," in text or ("." in text and "," in (local_mark, self._usual_mark))
            if is_unclear and None not in (as_number(text, "."), as_number(text, ",")):
                location = self._cells.location((codes == code).argmax())
                where = f"{text!r} in column {self._cells.names[index]!r}, {location},"
                if self._usual_mark is None:
                    raise ValueError(
                        f"{where} could have a decimal mark or a thousands mark. "
                        "Give decimal=',' or decimal='.'."
                    )
                self._cells.notes.append(
                    f"{where} was read as {as_number(text, self._usual_mark):g}, since other columns have "
                    f"the decimal mark {self._usual_mark!r}. If that is wrong, give decimal=."
                )
                break
        return self._usual_mark or "."


def cell_text(cell: Any) -> str:
    """As a file would have it."""
    if isinstance(cell, float | np.floating) and float(cell).is_integer():
        return str(int(cell))
    return tidy(cell.decode(errors="replace") if isinstance(cell, bytes) else str(cell))


def is_several(cell: Any) -> bool:
    """A list, a set or an array, and not one value."""
    return np.iterable(cell) and not isinstance(cell, str | bytes | Mapping)


def joined(cell: Any) -> Any:
    """A list as a text with a bar after each item. Any other cell stays."""
    return "".join(f"{cell_text(item)}|" for item in cell) if is_several(cell) else cell
