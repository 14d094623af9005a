"""Opens a file by what it holds, whatever its name says."""

import hashlib
import re
from pathlib import Path

from hcsa_gym.data.cells import Cells
from hcsa_gym.data.formats import arff, arrow, json_lines, libsvm
from hcsa_gym.data.formats.packing import bounded, decode, unpacked
from hcsa_gym.data.formats.text import read_text
from hcsa_gym.data.formats.workbook import read_workbook
from hcsa_gym.data.options import ReadingOptions, refuse_bytes

_START = 2**20  # characters that are enough to tell a format
_TO_CSV = "Export the table as CSV"
_WITH_PANDAS = "Open it with pandas.{}, and give the DataFrame"
_FORMATS = {
    rb"\xd0\xcf\x11\xe0": "an old or encrypted Excel workbook. Save it as xlsx or CSV",
    rb"%PDF": f"a PDF. {_TO_CSV}",
    rb"\x89PNG|\xff\xd8\xff|GIF8[79]a": f"a picture. {_TO_CSV}",
    rb"\x93NUMPY": "a NumPy array. Pass it as a pandas DataFrame",
    rb"SQLite format 3": f"an SQLite database. {_TO_CSV}",
    rb"(?s:.{8})DUCK[\x00-\xff]\0": f"a DuckDB database. {_TO_CSV}",
    rb"7z\xbc\xaf|Rar!\x1a": "a 7z or RAR archive. Unpack it, and give the table's own file",
    rb"\x80[\x02-\x05][\x95c}\]]": "a pickle. If you trust it, load it, and give the DataFrame",
    rb"\x89HDF": "an HDF5 file. " + _WITH_PANDAS.format("read_hdf"),
    rb"ORC[\x00-\x08\x0a\x11](?s:.*?)\0": "an ORC file. " + _WITH_PANDAS.format("read_orc"),
    rb"FEA1\0": "a Feather file of version 1. " + _WITH_PANDAS.format("read_feather"),
    rb"<stata_dta>": "a Stata file. " + _WITH_PANDAS.format("read_stata"),
    rb"\$FL[23]@": "an SPSS file. " + _WITH_PANDAS.format("read_spss"),
    rb"Obj\x01": f"an Avro file. {_TO_CSV}",
    rb"MATLAB \d\.\d MAT": f"a MATLAB file. {_TO_CSV}",
    rb"RDX[23]\n|X\n\0\0\0": "a file of R's. Export the table with write.csv",
    rb"version https://git-lfs": "a Git LFS pointer, not the data. Run git lfs pull",
    rb"(?i:(?:\xef\xbb\xbf)?\s*(?:<\?xml[^>]*>\s*)?<(?:!doctype html|html[\s>]|head>|table[\s>]))": (
        "a web page (HTML), not a table. If a download saved it, get the raw file's address and download "
        "that. For a table within a page, use pandas.read_html"
    ),
    rb"(?:\xef\xbb\xbf)?\s*<\?xml": "an XML file. " + _WITH_PANDAS.format("read_xml"),
}


def read_file(path: Path, options: ReadingOptions) -> Cells:
    """Return the cells of a file in any of the formats."""
    refuse_bytes(path.stat().st_size)
    with path.open("rb") as file:
        return read_content(bounded(file), options)


def read_content(raw: bytes, options: ReadingOptions) -> Cells:
    """Return the cells in the bytes of a file."""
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


def refuse_foreign_format(raw: bytes) -> None:
    """Name a file that people mistake for a table that we read, by its first bytes, with a way forward."""
    start = raw[:4096]
    for signature, what in _FORMATS.items():
        if re.match(signature, start):
            raise ValueError(f"it is {what}.")
