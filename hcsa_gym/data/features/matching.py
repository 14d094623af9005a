"""Reads further rows as the columns of an earlier encoding. Columns and categories are found by name."""

import numpy as np

from agents.common import Bools, Codes, Floats, brief, some
from hcsa_gym.data.features.encoding import (
    MISSING,
    NEW_CATEGORY,
    Category,
    Encoding,
    Number,
    TypedColumns,
    is_nameless,
)
from hcsa_gym.data.reading.cells import Cells
from hcsa_gym.data.reading.columns import Columns
from hcsa_gym.data.reading.numbers import NO_NUMBER
from hcsa_gym.data.reading.spelling import UNKNOWN, indices_among
from hcsa_gym.errors import Note

FAR, _TOO_FAR = 20, 1e15  # deviations


def matched_columns(cells: Cells, columns: Columns, encoding: Encoding) -> TypedColumns:
    """What the encoding never met goes into the notes."""
    sources, typed = column_sources(cells, encoding), TypedColumns(len(cells.lines), {}, {})
    for number in encoding.numbers:
        index = sources[number.position]
        learned_unit = encoding.percent_units.get(encoding.header[number.position])
        typed.values[number.position] = _numbers(cells, columns, index, number, learned_unit)
        typed.treatments[index] = "number, standardised as in the other table"
    for category in encoding.categories:
        index = sources[category.position]
        typed.values[category.position] = _codes(cells, columns, index, category)
        typed.treatments[index] = f"the other table's {len(category.levels):,} categories, one-hot"
    for tags in encoding.tags:
        index = sources[tags.position]
        codes, sets = columns.tag_sets(index)
        if new := sorted(set().union(*sets) - set(tags.levels)):
            _note(
                cells,
                index,
                "new tags",
                f"Column {brief(cells.names[index])} has the new tag(s) {some(new)}, which are ignored.",
            )
        typed.values[tags.position] = tag_flags(codes, sets, tags.levels)
        typed.treatments[index] = f"the other table's {tags.width:,} tags"
    return typed


def tag_flags(codes: Codes, sets: list[set[str]], levels: list[str]) -> Bools:
    """For each row and tag, from the row's index among the sets."""
    return np.array([[level in tags for level in levels] for tags in sets], np.bool_)[codes]


def column_sources(cells: Cells, encoding: Encoding) -> dict[int, int]:
    """For each position in the encoding's header that is used, the column of the cells."""
    header, used = encoding.header, encoding.positions
    if is_nameless(header) and is_nameless(cells.names):
        if len(cells.names) not in (len(header), len(used)):
            raise ValueError(
                f"it has {len(cells.names)} columns with no names. Give all {len(header)} of the table that "
                f"was learned from, or just its {len(used)} features, in their order."
            )
        return dict(zip(used, used if len(cells.names) == len(header) else range(len(used)), strict=True))
    if is_nameless(header):  # as pandas leaves them after a column is dropped
        header = header if set(header) & set(cells.names) else list(map(str, range(len(header))))
    found = {at: _column_named(cells, header[at], header[:at].count(header[at])) for at in used}
    if lacking := [brief(header[position]) for position, index in found.items() if index == UNKNOWN]:
        raise ValueError(
            f"it lacks the column(s) {some(lacking)}, which the table that was learned from has. Add them, "
            f"or learn again with them in drop=. Its columns are: {some(cells.names)}."
        )
    for index in cells.unusable.keys() & found.values():
        raise ValueError(f"column {cells.names[index]!r} {cells.unusable[index]}.")
    return found


def _column_named(cells: Cells, name: str, namesakes_before: int) -> int:
    named = [index for index, other in enumerate(cells.names) if other == name]
    named = named or [index for index, other in enumerate(cells.names) if other.casefold() == name.casefold()]
    if not named and cells.facts["Format"].startswith("LIBSVM") and name.startswith("feature "):
        cells.frame[len(cells.names)] = 0.0  # that format leaves zeros out
        cells.names.append(name)
        return len(cells.names) - 1
    return named[namesakes_before] if namesakes_before < len(named) else UNKNOWN


def _numbers(
    cells: Cells, columns: Columns, index: int, number: Number, learned_unit: float | None
) -> Floats:
    values, name = columns.only_numbers(index, "held numbers in the other table"), brief(cells.names[index])
    unit = columns.percent_unit(index)
    if unit and learned_unit:
        values *= learned_unit / unit
    elif known_unit := unit or learned_unit:
        # Only one side has the signs, so the other may mean 35% by 35 or by 0.35.
        size, learned_size = np.nanmax(np.abs(values), initial=0), abs(number.mean) * number.size
        if 0 < size < 1 < learned_size:
            _note(
                cells,
                index,
                "per cent",
                f"Column {name} has per cent signs in only one of the two tables, where 35% is read as "
                f"{35 * known_unit:g}. Its learned mean is {number.mean * number.size:.4g}, and here it "
                f"reaches {size:.4g}. Check that its unit is the same.",
            )
    absent, scaled = np.isnan(values), number.standardised(values)
    for row in np.flatnonzero(np.abs(scaled) > _TOO_FAR)[:1]:
        raise ValueError(
            f"column {name} has {values[row]:g} in {cells.location(row)}, which is too large. Mend it."
        )
    if absent.any():
        _note(
            cells,
            index,
            "missing",
            f"Column {name} has {absent.sum():,} missing value(s), first in "
            f"{cells.location(absent.argmax())}. They were set to the learned "
            f"mean{' and flagged' if number.is_flagged else ''}.",
        )
    if 2 * (np.abs(scaled) > FAR).sum() > len(scaled):
        _note(
            cells,
            index,
            "far",
            f"Most of column {name} lies over {FAR} deviations from the learned mean, "
            f"{number.mean * number.size:.4g}. Check that its unit is the same.",
        )
    return values


def _codes(cells: Cells, columns: Columns, index: int, category: Category) -> Codes:
    (rows, texts), name = columns.distinct(index), brief(cells.names[index])
    codes = indices_among(texts, category.levels)
    is_blank = np.array([text.lower() in NO_NUMBER or columns.means_no_value(text) for text in texts])
    absent, is_new = ((codes == UNKNOWN) & is_blank)[rows], ((codes == UNKNOWN) & ~is_blank)[rows]
    if is_new.any():
        new = some(brief(texts[code]) for code in np.unique(rows[is_new])[:6])
        _note(
            cells,
            index,
            "new category",
            f"Column {name} has a new category in {is_new.sum():,} row(s), first in "
            f"{cells.location(is_new.argmax())}: {new}. Nothing has been learned of that.",
        )
    if absent.any():
        fate = "the learned category of missing values" if category.is_flagged else "none of the categories"
        _note(
            cells,
            index,
            "missing",
            f"Column {name} has {absent.sum():,} missing value(s), first in "
            f"{cells.location(absent.argmax())}. They count as {fate}.",
        )
    return np.select([absent, is_new], [MISSING, NEW_CATEGORY], codes[rows])


def _note(cells: Cells, index: int, kind: str, text: str) -> None:
    note = Note(text)
    note.topic = f"{kind}: {cells.names[index]}"
    cells.notes.append(note)
