"""Opens a file by what it holds, whatever its name says."""

import contextlib
import gzip
import hashlib
import io
import math
import re
import warnings
import zipfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import pandas as pd

from agents.common import unknown
from hcsa_gym.errors import require_extra
from hcsa_gym.tables.cells import Cells
from hcsa_gym.tables.decoding import decode
from hcsa_gym.tables.options import MOST_BYTES, ReadingOptions, refuse_size
from hcsa_gym.tables.text import read_text

_UNREAD = {
    b"\xd0\xcf\x11\xe0": "an old or encrypted Excel workbook. Save it as xlsx or CSV",
    b"\xfd7zXZ": "an xz archive. Unpack it, or use gzip",
    b"BZh91AY": "a bzip2 archive. Unpack it, or use gzip",
    b"%PDF": "a PDF. Export the table as CSV",
}
_ARFF = re.compile(r"(?:[ \t]*(?:%[^\n]*)?\n)*[ \t]*@relation", re.IGNORECASE)


def read_file(path: Path, options: ReadingOptions) -> tuple[Cells, str]:
    """The cells, and the SHA-256 of the very bytes that they came from."""
    _refuse_bytes(path.stat().st_size)
    with path.open("rb") as file:
        raw = _bounded(file)
    digest, is_packed = hashlib.sha256(raw).hexdigest(), raw.startswith(b"\x1f\x8b")
    if is_packed:
        with _reading("gzip"):
            raw = _bounded(gzip.GzipFile(fileobj=io.BytesIO(raw)))
    _refuse_bytes(len(raw))
    for magic, what in _UNREAD.items():
        if raw.startswith(magic):
            raise ValueError(f"it is {what}.")
    if raw.startswith(b"PAR1") and b"\0" in raw[:4096]:
        cells = _parquet(raw)
    elif raw.startswith(b"PK\x03\x04"):
        cells = _workbook(raw, options)
    else:
        notes: list[str] = []
        text, encoding = decode(raw, options.encoding, notes)
        del raw
        cells = _arff(text) if _ARFF.match(text[: 2**20]) else read_text(text, options)
        cells.facts = {"Format": "text", "Encoding": encoding} | cells.facts
        cells.notes[:0] = notes
    cells.facts["Format"] += ", gzip" * is_packed
    return cells, digest


def _bounded(file: Any) -> bytes:
    """Stops just past the limit, however much a small archive or a pipe holds."""
    chunks = [file.read(2**24)]
    while chunks[-1] and len(chunks) * 2**24 <= MOST_BYTES:
        chunks.append(file.read(2**24))
    return b"".join(chunks)


def _refuse_bytes(size: int) -> None:
    if size > MOST_BYTES:
        raise ValueError(
            f"it holds more than the limit of {MOST_BYTES / 2**30:g} GiB. Use a sample of its rows."
        )


@contextlib.contextmanager
def _reading(kind: str) -> Iterator[None]:
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", module="openpyxl")  # about styles, which hold no data
            yield
    except MemoryError:
        raise
    except Exception as error:  # a damaged file can fail in any layer of its library
        raise ValueError(f"it cannot be read as {kind} ({error}). Mend it, or save it again.") from error


def _parquet(raw: bytes) -> Cells:
    require_extra("data", "Reading Parquet", "pyarrow")
    import pyarrow.parquet

    with _reading("Parquet"):
        file = pyarrow.parquet.ParquetFile(io.BytesIO(raw))
    refuse_size(file.metadata.num_rows, file.metadata.num_columns)
    with _reading("Parquet"):
        return Cells.of_frame(file.read().to_pandas(), "Parquet")


def _workbook(raw: bytes, options: ReadingOptions) -> Cells:
    """A sheet goes on as text, so that its title and header are found as in a CSV file."""
    require_extra("data", "Reading xlsx", "openpyxl")
    with _reading("xlsx"):
        members = zipfile.ZipFile(io.BytesIO(raw)).infolist()
    if not any(member.filename.startswith("xl/") for member in members):
        raise ValueError(
            "it is a zip archive, but not an xlsx workbook. Unpack it, or save it as xlsx or CSV."
        )
    _refuse_bytes(sum(member.file_size for member in members))
    with _reading("xlsx"):
        book = pd.ExcelFile(io.BytesIO(raw), engine="openpyxl")
        names = [str(name) for name in book.sheet_names]
        starts = {name: pd.read_excel(book, name, header=None, nrows=50).notna() for name in names}
    used = [name for name, filled in starts.items() if (filled.sum(axis=1) > 1).sum() > 1]
    sheet = _sheet(options.sheet, names, used)
    with _reading("xlsx"):
        frame = pd.read_excel(book, sheet, header=None, dtype=object, keep_default_na=False)
    if options.decimal == "," or any(
        re.search(r"\d,\d", str(cell)) for cell in frame.head(2000).to_numpy().flat
    ):
        frame = frame.map(_without_mark)
    text = frame.replace(r"[\r\n]+", " ", regex=True).to_csv(header=False, index=False, lineterminator="\n")
    cells = read_text(text, options, separator=",", unit="row")
    cells.facts = {"Format": "xlsx", "Sheet": sheet} | cells.facts
    return cells


def _without_mark(cell: Any) -> Any:
    """A number cell as 15e-1, which reads the same whatever decimal mark the text cells have."""
    if not isinstance(cell, float) or not math.isfinite(cell):
        return cell
    mantissa, exponent = f"{cell:.16e}".split("e")
    return f"{mantissa.replace('.', '')}e{int(exponent) - 16}"


def _sheet(wanted: Any, names: list[str], used: list[str]) -> str:
    if wanted is None and len(used) > 1:
        raise ValueError(f"several sheets hold a table: {', '.join(used)}. Give sheet= as one of them.")
    if wanted is None:
        return (used or names)[0]
    if str(wanted) in names and not isinstance(wanted, int):
        return str(wanted)
    if str(wanted).isdecimal() and int(wanted) < len(names):
        return names[int(wanted)]
    raise ValueError(unknown("sheet", wanted, names))


def _arff(text: str) -> Cells:
    require_extra("data", "Reading ARFF", "arff")
    import arff

    with _reading("ARFF"):
        # The library cuts the fractions off "integer" values, and knows no dates.
        text = re.sub(r"(?im)^([ \t]*@attribute[ \t].*[ \t])integer[ \t]*$", r"\1real", text)
        text = re.sub(r"(?im)^([ \t]*@attribute[ \t]+(?:'.*?'|\S+)[ \t]+)date\b.*$", r"\1string", text)
        content = arff.loads(text)
    names, kinds = zip(*content["attributes"], strict=True)
    nominal = {name: "category" for name, kind in zip(names, kinds, strict=True) if isinstance(kind, list)}
    return Cells.of_frame(pd.DataFrame(content["data"], columns=names).astype(nominal), "ARFF")
