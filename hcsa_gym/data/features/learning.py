"""Decides from a table's own cells what its encoding is."""

import re
from collections import Counter
from dataclasses import replace

import numpy as np

from agents.common import Floats, brief
from hcsa_gym.data.features.encoding import MISSING, Category, Encoding, Number, Tags, TypedColumns
from hcsa_gym.data.features.matching import tag_flags
from hcsa_gym.data.reading.cells import Cells, has_too_many_categories
from hcsa_gym.data.reading.columns import Categories, Columns
from hcsa_gym.data.reading.options import MOST_FEATURES, LogOptions, ReadingOptions
from hcsa_gym.data.reading.selection import listed
from hcsa_gym.data.reading.spelling import near_twins

_MOST_TAGS, _MOST_LONE_TAGS = 500, 50  # the latter are in just one kind of cell, as the parts of titles are
# Such as (5), 3 kg and R$ 4.
_AMOUNT = re.compile(r"\([\d.,]+\)|-?[\d.,]+ ?[^\d\s]{1,4}|(?:[A-Z]{0,3}[^\w\s] ?|[A-Z]{3} )[\d.,]+")


def learn_encoding(
    cells: Cells, columns: Columns, used: list[int], arms: list[str], options: ReadingOptions,
    finds_tags: bool = False,
) -> tuple[Encoding, TypedColumns]:  # fmt: skip
    """For the columns that are ``used``. Tags are those that the options name or, if asked, that look so."""
    categorical, tagged = (options.columns_of(name, cells.names) for name in ("categorical", "tags"))
    encoding = Encoding(cells.names, [], [], arms, [*map(str, listed(options.missing))], False)
    typed = TypedColumns(len(cells.frame), {}, {})
    for index in used:
        if index in cells.unusable:
            cause, fix = cells.unusable[index], columns.option("drop", index)
            raise ValueError(f"column {cells.names[index]!r} {cause}, or give {fix}.")
        if index in tagged or (finds_tags and index not in categorical and holds_tags(columns, index)):
            encoding.tags.append(tags := _tags(cells, columns, index))
            typed.values[index] = tag_flags(*columns.tag_sets(index), tags.levels)
            typed.treatments[index] = f"{tags.width:,} tags, each 0 or 1"
            continue
        remedy = f", or {columns.option('categorical', index)}"
        values = None if index in categorical else columns.numbers(index, remedy)
        if values is None:
            found = columns.categories(index)
            _check_categories(cells, columns, index, found, options, was_asked_for=index in categorical)
            encoding.categories.append(Category(index, found.levels, bool((found.codes == MISSING).any())))
            typed.values[index], typed.treatments[index] = found.codes, _treatment_of_categories(found)
        else:
            _note_if_row_numbers(cells, columns, index, values)
            number = _number(index, values)
            if not getattr(options, "standardise", True):
                number = Number(index, 1.0, 0.0, 1.0, number.is_flagged)
            encoding.numbers.append(number)
            typed.values[index], typed.treatments[index] = values, _treatment_of_numbers(number, values)
            if unit := columns.percent_unit(index):
                encoding.percent_units[cells.names[index]] = unit
    if encoding.dim > MOST_FEATURES:
        widest = max(encoding.categories, key=lambda category: category.width, default=None)
        fix = columns.option("drop", widest.position) if widest else "drop="
        raise ValueError(
            f"it makes {encoding.dim:,} features, above the limit of {MOST_FEATURES:,}. Give {fix}."
        )
    return replace(encoding, had_decimal_commas=columns.met_decimal_commas), typed


def holds_tags(columns: Columns, index: int) -> bool:
    """Whether its cells are lists, or some have bars between words that recur."""
    sets = columns.tag_sets(index)[1] if columns.has_lists_or_bars(index) else []
    counts = Counter(tag for tags in sets for tag in tags)
    return 0 < len(counts) <= _MOST_TAGS and sum(count == 1 for count in counts.values()) <= _MOST_LONE_TAGS


def _tags(cells: Cells, columns: Columns, index: int) -> Tags:
    levels = sorted(set().union(*columns.tag_sets(index)[1]))
    if len(levels) > _MOST_TAGS:
        raise ValueError(
            f"column {cells.names[index]!r} has {len(levels):,} different tags, above the limit of "
            f"{_MOST_TAGS}. Keep the common ones, or give {columns.option('drop', index)}."
        )
    return Tags(index, levels)


def _number(position: int, values: Floats) -> Number:
    present = values[~np.isnan(values)]
    is_flagged = len(present) < len(values)
    if not len(present) or present.min() == present.max():
        return Number(position, 1.0, float(present[0]) if len(present) else 0.0, 0.0, is_flagged)
    size = float(2.0 ** (np.frexp(np.abs(present).max())[1] - 1))  # a power of two, so that it rounds nothing
    return Number(position, size, float((present / size).mean()), float((present / size).std()), is_flagged)


def _treatment_of_numbers(number: Number, values: Floats) -> str:
    treatment = "number, standardised" if number.deviation else "number, constant"
    missing = np.isnan(values).sum()
    return f"{treatment}; {missing:,} missing, set to the mean and flagged" if missing else treatment


def _treatment_of_categories(found: Categories) -> str:
    count, missing = len(found.levels), (found.codes == MISSING).sum()
    treatment = "1 category, one-hot" if count == 1 else f"{count:,} categories, one-hot"
    return f"{treatment}; {missing:,} missing, as one more" if missing else treatment


def _note_if_row_numbers(cells: Cells, columns: Columns, index: int, values: Floats) -> None:
    if len(values) >= 20 and (np.diff(values[np.argsort(cells.lines, kind="stable")]) == 1).all():
        cells.notes.append(
            f"Column {cells.names[index]!r} counts the rows, and may give the answer away. "
            f"{columns.option('drop', index)} leaves it out."
        )


def _check_categories(
    cells: Cells,
    columns: Columns,
    index: int,
    found: Categories,
    options: ReadingOptions,
    was_asked_for: bool,
) -> None:
    name, levels, rows = cells.names[index], found.levels, len(found.codes)
    if not was_asked_for and has_too_many_categories(len(levels), rows):
        may_be_users = isinstance(options, LogOptions) and options.cluster is None and len(levels) < rows
        raise ValueError(
            f"column {name!r} has {len(levels):,} different texts in {rows:,} rows, such as "
            f"{levels[0][:40]!r}, like an id or a date. Give {columns.option('drop', index)}, or "
            f"{columns.option('categorical', index)} to make a feature of each."
            + (" If it names the user, give it as cluster= instead." if may_be_users else "")
        )
    amounts = [level for level in levels if _AMOUNT.fullmatch(level)]
    if not was_asked_for and len(levels) >= 5 and len(amounts) > len(levels) / 2:
        cells.notes.append(
            f"Column {brief(name)} holds texts such as {brief(levels[0])}, and each became a category. If "
            "they are amounts, write them as plain numbers."
        )
    if twins := near_twins(levels):
        cells.notes.append(f"In column {brief(name)}, {twins}, and are separate categories.")
