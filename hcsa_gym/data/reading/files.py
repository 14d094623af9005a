"""Opens a file by what it holds, whatever its name says."""

import hashlib
from pathlib import Path

from hcsa_gym.data.reading.cells import Cells
from hcsa_gym.data.reading.formats import arff, arrow, json_lines, libsvm
from hcsa_gym.data.reading.formats.decoding import decode
from hcsa_gym.data.reading.formats.foreign import refuse_foreign_format
from hcsa_gym.data.reading.formats.packing import bounded, unpacked
from hcsa_gym.data.reading.formats.text import read_text
from hcsa_gym.data.reading.formats.workbook import read_workbook
from hcsa_gym.data.reading.options import ReadingOptions, refuse_bytes

_START = 2**20  # characters that are enough to tell a format


def read_file(path: Path, options: ReadingOptions) -> Cells:
    """In any of the formats."""
    refuse_bytes(path.stat().st_size)
    with path.open("rb") as file:
        return read_content(bounded(file), options)


def read_content(raw: bytes, options: ReadingOptions) -> Cells:
    """The bytes of a file."""
    digest = hashlib.sha256(raw).hexdigest()
    raw, packings = unpacked(raw)
    refuse_foreign_format(raw)
    if raw.startswith(b"PAR1") and b"\0" in raw[:4096]:
        cells = arrow.read_parquet(raw, options)
    elif raw.startswith(b"ARROW1\0"):
        cells = arrow.read_feather(raw, options)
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
