"""Opens a file by what it holds, whatever its name says."""

import hashlib
import io
from pathlib import Path

from agents.common import require_extra
from hcsa_gym.tables.cells import Cells
from hcsa_gym.tables.formats import arff, json_lines, libsvm
from hcsa_gym.tables.formats.decoding import decode
from hcsa_gym.tables.formats.packing import bounded, reading, unpacked
from hcsa_gym.tables.formats.text import read_text
from hcsa_gym.tables.formats.workbook import read_workbook
from hcsa_gym.tables.options import ReadingOptions, refuse_bytes, refuse_size

_UNREAD = {
    b"\xd0\xcf\x11\xe0": "an old or encrypted Excel workbook. Save it as xlsx or CSV",
    b"%PDF": "a PDF. Export the table as CSV",
    b"\x93NUMPY": "a NumPy array. Pass it as a pandas DataFrame",
    b"SQLite format 3": "an SQLite database. Export the table as CSV",
}
_START = 2**20  # characters that are enough to tell a format


def read_file(path: Path, options: ReadingOptions) -> Cells:
    """In any of the formats."""
    refuse_bytes(path.stat().st_size)
    with path.open("rb") as file:
        raw = bounded(file)
    digest = hashlib.sha256(raw).hexdigest()
    raw, packings = unpacked(raw)
    for magic, what in _UNREAD.items():
        if raw.startswith(magic):
            raise ValueError(f"it is {what}.")
    if raw.startswith(b"PAR1") and b"\0" in raw[:4096]:
        cells = _read_parquet(raw)
    elif raw.startswith(b"PK\x03\x04"):
        cells = read_workbook(raw, options)
    else:
        notes: list[str] = []
        text, encoding = decode(raw, options.encoding, notes)
        del raw
        cells = _read_any_text(text, options)
        cells.facts = {"Format": "text", "Encoding": encoding} | cells.facts
        cells.notes[:0] = notes
    cells.facts["Format"] = ", ".join([cells.facts["Format"], *packings])
    cells.digest = digest
    return cells


def _read_any_text(text: str, options: ReadingOptions) -> Cells:
    if skipped := options.skip_rows:  # as empty lines, so that the others keep their numbers
        text = "\n" * min(skipped, text.count("\n")) + "".join(text.split("\n", skipped)[skipped:])
    start = text[:_START]
    if arff.is_arff(start):
        return arff.read_arff(text, options)
    if options.sep is None:
        if json_lines.is_json(start):
            return json_lines.read_json(text, options)
        if libsvm.is_libsvm(start):
            return libsvm.read_libsvm(text, options)
        libsvm.refuse_vowpal_wabbit(start)
    return read_text(text, options)


def _read_parquet(raw: bytes) -> Cells:
    require_extra("data", "Reading Parquet", "pyarrow")
    import pyarrow.parquet

    with reading("Parquet"):
        file = pyarrow.parquet.ParquetFile(io.BytesIO(raw))
    refuse_size(file.metadata.num_rows, file.metadata.num_columns)
    with reading("Parquet"):
        return Cells.of_frame(file.read().to_pandas(), "Parquet")
