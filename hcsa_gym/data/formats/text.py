"""Delimited text: finds its dialect, its width, its title and its header, and then reads its cells."""

import re

import numpy as np
import pandas as pd

from agents.common import Ints
from hcsa_gym.data.cells import Cells, left_out
from hcsa_gym.data.formats import layout
from hcsa_gym.data.formats.records import SAMPLE_CHARACTERS, Dialect, Records
from hcsa_gym.data.formats.separator import (
    find_quote,
    find_separator,
    named_separator,
    with_doubled_quotes,
    with_short_separator,
)
from hcsa_gym.data.options import ReadingOptions, Trait, refuse_size
from hcsa_gym.data.selection import listed
from hcsa_gym.data.spelling import SPREADSHEET_GUARD, is_number, proven_mark, tidy

_RULE = re.compile(r"^(?=.*[-=]{3})[-=+|: \t]+$", re.MULTILINE)  # under the header of a printed table


def read_text(text: str, options: ReadingOptions) -> Cells:
    """Return the cells of a user's file, whose dialect is not known."""
    text, dialect = _prepared(text, options)
    cells = read_delimited(text, options, "line", dialect)
    cells.facts = {"Separator": repr(dialect.written_separator)} | cells.facts
    cells.has_semicolons = dialect.written_separator == ";"
    return cells


def read_delimited(text: str, options: ReadingOptions, unit: str, dialect: Dialect | None = None) -> Cells:
    """Read plain CSV, or another dialect. ``unit`` says whether its lines stand for rows."""
    records, notes = Records(text, dialect or Dialect(",", '"', ","), unit), list[str]()
    are_new_rows = bool(options.expected.names)
    fewest = 1 if are_new_rows else 2  # rows and columns: new rows need no label, and may come one by one
    usual_width, width = _widths(records, fewest)
    titles = _count_titles(records, width, options, notes)
    sample, body = [row[:width] for row in records.sample[titles:]], np.flatnonzero(records.extents)[titles:]
    body = _without_ragged(records, body, width, options, notes, unit)
    top = records.location(body[0])
    has_header = _has_header(sample, options, top)
    if are_new_rows:  # a row whose cells are all empty still needs its answer
        empty = np.flatnonzero((records.extents == 0) & (records.widths == usual_width))
        body = np.union1d(body, empty[empty > body[0]])
    if has_header:
        body = body[1:]
    if len(body) < fewest:
        raise ValueError(f"it has {'no' if are_new_rows else 'fewer than two'} rows of data.")

    # A table that starts in a later column of a sheet has empty ones before it.
    start = next((i for i in range(width) if any(i < len(row) and row[i] for row in sample)), 0)
    if not has_header and (len(body) > len(sample) or are_new_rows):
        start = 0  # a later row may fill them
    written_names = sample[0] if has_header else [""] * width
    names = [name or f"column {index}" for index, name in enumerate(written_names[start:])]
    source = f"The header was taken from {top}" if has_header else "No header was found"
    text_columns = _text_columns(names, options, source)
    keeps_text = options.expected.is_nameless or options.expected.keeps_all_text
    if keeps_text or _could_misread_numbers(options, records.dialect.written_separator, sample):
        text_columns = list(range(len(names)))
    frame = records.parse(body, range(start, width), text_columns)
    if "'" in text:
        _remove_spreadsheet_guards(frame)
    facts = {"Header": top if has_header else "none"}
    return Cells(frame, names, records.lines[body], unit, facts, notes, first_column=start)


def _widths(records: Records, fewest: int) -> tuple[int, int]:
    """Return the usual number of cells in a record, and how many of those are ever filled."""
    filled = np.flatnonzero(records.extents)
    if len(filled) < fewest:
        raise ValueError("it has no rows of data. A table needs at least two.")
    past_any_title = filled[len(filled) // 4 :]
    usual = int(np.bincount(records.widths[past_any_title]).argmax())
    width = int(records.extents[records.widths == usual].max())
    if width < fewest:
        raise ValueError("it seems to have one column, but needs a label and features. Give sep=.")
    refuse_size(len(filled), width)
    return usual, width


def _count_titles(records: Records, width: int, options: ReadingOptions, notes: list[str]) -> int:
    filled = np.flatnonzero(records.extents)
    if layout.lacks_name_of_first_column(records.sample, width):
        records.sample[0].insert(0, "")
        records.widths[filled[0]] = records.extents[filled[0]] = width
        notes.append("The header is one cell short, so the first column was taken for the rows' names.")
    if options.skip_rows is not None:
        return 0
    if titles := layout.count_title_rows(records.sample, width, _names_given(options)):
        top = records.location(filled[titles])
        notes.append(f"What stands above {top} was read as a title. If it is not, give skip_rows=0.")
    return titles


def _without_ragged(
    records: Records, body: Ints, width: int, options: ReadingOptions, notes: list[str], unit: str
) -> Ints:
    is_ragged = (records.widths[body] < width) | (records.extents[body] > width)
    ragged = body[is_ragged]
    if not len(ragged):
        return body
    if options.bad_rows == "skip" and not is_ragged[0]:
        notes.append(left_out("ragged row(s)", unit, records.lines[ragged]))
        return body[~is_ragged]
    first, fix = ragged[0], "Mend it, or give bad_rows=skip to leave such rows out."
    if is_ragged[0]:
        fix = f"Mend it, or give skip_rows={records.lines[first]} to leave it out; sep= sets the separator."
    elif len(ragged) > max(1, len(body) / 5):  # skipping so many would hide a wrong separator
        fix = (
            f"So are {len(ragged) - 1:,} more of {len(body):,} rows. Give sep= if that is not the "
            "separator, or quote the cells that hold it. bad_rows=skip would leave all those rows out."
        )
    cells = records.widths[first] if records.widths[first] < width else records.extents[first]
    raise ValueError(
        f"{records.location(first)} is ragged: it has {cells} cell(s) where the table has {width}, split at "
        f"{records.dialect.written_separator!r}. {fix}"
    )


def _has_header(sample: list[layout.Row], options: ReadingOptions, top: str) -> bool:
    if options.header is not None:
        return options.header
    missing = {tidy(str(marker)) for marker in listed(options.missing)}
    rows = [["" if cell in missing else cell for cell in row] for row in sample]
    verdict = layout.has_header(rows, _names_given(options))
    starts_with_a_number = is_number(rows[0][0]) and not all(map(is_number, rows[0]))
    is_a_key_and_text = options.expected.starts_with_keys and starts_with_a_number
    if verdict is None and not (options.expected.is_nameless or is_a_key_and_text):
        shown = ", ".join(sample[0][:6])[:80]
        raise ValueError(f"{top} ({shown}) could be a header or data. Give header=true or header=false.")
    return bool(verdict)


def _names_given(options: ReadingOptions) -> list[str]:
    """Return the columns' names that the settings hold, by which a header can be told."""
    given: list[object] = [] if options.expected.is_nameless else [*options.expected.names]
    for role, wanted in options.role_settings().items():
        given += listed(wanted) if Trait.SEVERAL in role.traits else [wanted]
    return [tidy(str(name)) for name in given]


def _text_columns(names: list[str], options: ReadingOptions, source_of_names: str) -> list[int]:
    """Return the columns whose cells must stay as they are written, such as 007."""
    columns = []
    try:
        for role, wanted in options.role_settings(names).items():
            if Trait.IDS in role.traits:
                columns += role.columns_among(names, wanted)
    except ValueError as error:
        raise ValueError(f"{error} {source_of_names}; header= and skip_rows= change that.") from None
    columns += options.columns_of("categorical", names) + options.columns_of("tags", names)
    expected = {text.casefold() for text in options.expected.texts}
    return columns + [index for index, name in enumerate(names) if name.casefold() in expected]


def _could_misread_numbers(options: ReadingOptions, separator: str, sample: list[layout.Row]) -> bool:
    """pandas knows only the decimal point. Where there may be another, every column stays text for now."""
    cells = [cell for row in sample for cell in row]
    if options.decimal == "," or any(re.search(r"\d,\d", cell) for cell in cells):
        return True
    may_mark_thousands = separator == ";" or options.expected.had_decimal_commas
    return may_mark_thousands and any("." in cell for cell in cells) and proven_mark(cells) is None


def _remove_spreadsheet_guards(frame: pd.DataFrame) -> None:
    for column in frame.select_dtypes(exclude=["number", "bool"]):
        cells = frame[column].replace(SPREADSHEET_GUARD, "", regex=True)
        if cells.nunique() == frame[column].nunique():  # or the apostrophes were the user's own
            frame[column] = cells


def _prepared(text: str, options: ReadingOptions) -> tuple[str, Dialect]:
    """Return the text with no rules and with only spaces for padding, and how its cells are set apart."""
    separator = None if options.sep is None else named_separator(options.sep)
    if hint := re.match(r'\n*"?sep=(.)"?(?=\n)', text):  # Excel's way to name the separator
        text, separator = "\n" * hint[0].count("\n") + text[hint.end() :], separator or hint[1]
    if _RULE.search(text[: text.rfind("\n", 0, 4096) + 1]):
        text = _RULE.sub("", text)
    quote = find_quote(text[:SAMPLE_CHARACTERS])
    text = with_doubled_quotes(text, quote)
    start = text[:SAMPLE_CHARACTERS]
    if tidy(start.lstrip().partition("\n")[0]).strip(quote) in options.expected.names:
        separator = separator or "\t"  # one column, whose spaces and commas set nothing apart
    separator = separator or find_separator(start, quote)
    if separator != "\t":
        text = text.replace("\t", " ")
    if "\u00a0" in text:  # only spaces are skipped before an opening quote
        text = re.sub(rf"[ \u00a0]++(?={quote})", " ", text)
    if separator == " ":
        text = "\n".join(line.strip() for line in text.split("\n"))
    text, character = with_short_separator(text, separator, quote)
    return _with_header_uncommented(text, character), Dialect(character, quote, separator)


def _with_header_uncommented(text: str, separator: str) -> str:
    """NumPy writes a header as a comment, straight above rows of numbers."""
    match = re.match(r"(?:(?:#.*)?\n)*?(# +)([^\s,;|].*)\n([^#\n].*)", text[:SAMPLE_CHARACTERS])
    if match:
        names, row = (line.split(None if separator == " " else separator) for line in match.groups()[1:])
        if len(names) == len(row) and any(map(is_number, row)) and not any(map(is_number, names)):
            return "\n" * text.count("\n", 0, match.start(1)) + text[match.end(1) :]
    return text
