"""xlsx. A sheet goes on as text, so that its title and header are found as in a CSV file."""

import io
import math
import re
import zipfile
from typing import TYPE_CHECKING

import pandas as pd

from agents.common import require_extra, some, unknown
from hcsa_gym.data.cells import Cells
from hcsa_gym.data.formats.packing import reading
from hcsa_gym.data.formats.text import read_delimited
from hcsa_gym.data.options import ReadingOptions, refuse_bytes

if TYPE_CHECKING:
    from openpyxl import Workbook
    from openpyxl.worksheet.worksheet import Worksheet

_SAMPLE_ROWS = 2000
_UNCALCULATED = "\ue000formula"  # stands in such a cell until its column is known
_CAUSE = (
    "holds formulas with no stored values, as a program writes them. "
    "Open the workbook in a spreadsheet and save it"
)


def read_workbook(raw: bytes, options: ReadingOptions) -> Cells:
    """Return the one sheet that holds a table, or the one that is asked for."""
    require_extra("data", "Reading xlsx", "openpyxl")
    archive = zipfile.ZipFile(io.BytesIO(raw))
    refuse_bytes(sum(member.file_size for member in archive.infolist()))
    with reading("xlsx"):
        book = pd.ExcelFile(io.BytesIO(raw), engine="openpyxl")
        names = [str(name) for name in book.sheet_names]
        starts = {name: pd.read_excel(book, name, header=None, nrows=50).notna() for name in names}
    used = [name for name, filled in starts.items() if (filled.sum(axis=1) > 1).sum() > 1]
    sheet = _sheet(options.sheet, names, used)
    with reading("xlsx"):
        frame = pd.read_excel(book, sheet, header=None, dtype=object, keep_default_na=False)
        uncalculated = _uncalculated(raw, archive, book.book, sheet)
        percent_units = _percent_units(book.book[sheet])
    if uncalculated:
        rows, columns = (max(indices) + 1 for indices in zip(frame.shape, *uncalculated, strict=True))
        frame = frame.reindex(index=range(rows), columns=range(columns)).astype(object)
        for position in uncalculated:
            frame.iat[position] = _UNCALCULATED
    has_commas = any(re.search(r"\d,\d", str(cell)) for cell in frame.head(_SAMPLE_ROWS).to_numpy().flat)
    hides_marks = options.decimal == "," or has_commas
    frame.iloc[: options.skip_rows or 0] = ""
    frame = frame.map(lambda cell: _on_one_line(_without_mark(cell) if hides_marks else cell))
    text = frame.to_csv(header=False, index=False, lineterminator="\n")
    cells = read_delimited(text, options, "row")
    cells.facts = {"Format": "xlsx", "Sheet": sheet} | cells.facts
    cells.percent_units = {column - cells.first_column: unit for column, unit in percent_units.items()}
    for index, name in enumerate(cells.names) if uncalculated else ():
        if name == _UNCALCULATED:
            raise ValueError(f"the header of column {index} {_CAUSE}.")
        if (cells.frame[index] == _UNCALCULATED).any():
            cells.unusable[index] = _CAUSE
    return cells


def _percent_units(sheet: "Worksheet") -> dict[int, float]:
    """A cell shown as 35% holds 0.35, unless its format merely appends the sign."""
    units = {}
    for row in sheet.iter_rows(max_row=_SAMPLE_ROWS):
        for column, cell in enumerate(row):
            if isinstance(cell.value, int | float) and "%" in cell.number_format:
                is_scaled = "%" in re.sub(r'"[^"]*"|\\.', "", cell.number_format)
                units[column] = 0.01 if is_scaled else 1.0
    return units


def _uncalculated(
    raw: bytes, archive: zipfile.ZipFile, book: "Workbook", sheet: str
) -> list[tuple[int, int]]:
    """Return the rows and columns of the formulas that no spreadsheet has worked out."""
    import openpyxl

    sheets = (name for name in archive.namelist() if name.startswith("xl/worksheets/"))
    if not any(re.search(rb"<(\w+:)?f[ />]", archive.read(name)) for name in sheets):
        return []
    written = openpyxl.load_workbook(io.BytesIO(raw), read_only=True)[sheet]
    written.reset_dimensions()
    stored = {}
    for row, pairs in enumerate(zip(written.rows, book[sheet].rows, strict=True)):
        for column, (formula, cell) in enumerate(zip(*pairs, strict=True)):
            if formula.data_type == "f":
                stored[row, column] = "" if cell.data_type == "str" else cell.value
    # Some writers store 0 for every formula, and ask the spreadsheet to calculate on opening.
    asks = re.search(rb'fullCalcOnLoad="(1|true)"', archive.read("xl/workbook.xml"))
    are_placeholders = bool(asks) and not any(stored.values())
    return [position for position, value in stored.items() if value is None or are_placeholders]


def _on_one_line(cell: object) -> object:
    """Return the cell as text, so that pandas does not turn a column's whole numbers into floats."""
    return cell if pd.isna(cell) else re.sub(r"[\r\n]+", " ", str(cell))


def _without_mark(cell: object) -> object:
    """Write a number cell as 15e-1, which reads the same whatever decimal mark the text cells have."""
    if not isinstance(cell, float) or not math.isfinite(cell):
        return cell
    mantissa, exponent = f"{cell:.16e}".split("e")
    return f"{mantissa.replace('.', '')}e{int(exponent) - 16}"


def _sheet(wanted: object, names: list[str], used: list[str]) -> str:
    if wanted is None and len(used) > 1:
        raise ValueError(f"several sheets hold a table: {some(used)}. Give sheet= as one of them.")
    if wanted is None:
        return (used or names)[0]
    if str(wanted) in names and not isinstance(wanted, int):
        return str(wanted)
    if str(wanted).isdecimal() and int(str(wanted)) < len(names):
        return names[int(str(wanted))]
    raise ValueError(unknown("sheet", wanted, names))
