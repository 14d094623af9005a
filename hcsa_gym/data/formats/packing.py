"""Takes a table out of its compression or its archive, and its text out of its bytes."""

import bz2
import codecs
import contextlib
import functools
import gzip
import io
import lzma
import re
import warnings
import zipfile
from collections.abc import Callable, Iterator
from pathlib import PurePosixPath
from typing import IO

from agents.common import require_extra, some
from hcsa_gym.data.options import refuse_bytes

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)


Readable = IO[bytes] | io.BufferedIOBase


def _open_with_arrow(codec: str, file: io.BytesIO) -> Readable:
    require_extra("data", f"Reading {codec}", "pyarrow")
    import pyarrow

    return pyarrow.CompressedInputStream(file, codec)


_COMPRESSIONS: dict[str, tuple[bytes, Callable[[io.BytesIO], Readable]]] = {
    "gzip": (b"\x1f\x8b", gzip.open),
    "bzip2": (rb"BZh[1-9]1AY", bz2.open),
    "xz": (b"\xfd7zXZ", lzma.open),
    "zstd": (rb"\x28\xb5\x2f\xfd", functools.partial(_open_with_arrow, "zstd")),
    "lz4": (rb"\x04\x22\x4d\x18", functools.partial(_open_with_arrow, "lz4")),
}
_MOST_LAYERS = 3
_LITTER = re.compile(r"(^|/)(\.|~\$|__MACOSX/|Thumbs\.db$|desktop\.ini$)")
_PAPERS = re.compile(r"(readme|licen[cs]e|index)(\.txt)?|.*\.(md|names|pdf|html?|png|jpe?g)", re.IGNORECASE)


@contextlib.contextmanager
def reading(kind: str) -> Iterator[None]:
    """Turn a library's failure on a damaged file into a message."""
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", module="openpyxl")  # about styles, which hold no data
            yield
    except MemoryError:
        raise
    except Exception as error:  # a damaged file can fail in any layer of its library
        raise ValueError(f"it cannot be read as {kind} ({error}). Mend it, or save it again.") from error


def bounded(file: Readable, kind: str | None = None) -> bytes:
    """Return all its bytes, but stop just past the limit, however much a small archive or a pipe holds."""
    chunks, size = list[bytes](), 0
    while not chunks or chunks[-1]:
        with reading(kind) if kind else contextlib.nullcontext():
            chunks.append(file.read(2**24))
        size += len(chunks[-1])
        refuse_bytes(size)
    return b"".join(chunks)


def unpacked(raw: bytes) -> tuple[bytes, list[str]]:
    """Return the content, and the layers around it from the inside out. A workbook stays as it is."""
    layers: list[str] = []
    while layer := _opened(raw):
        if len(layers) == _MOST_LAYERS:
            raise ValueError(f"it is packed more than {_MOST_LAYERS} times over. Unpack it.")
        kind, file = layer
        raw = bounded(file, kind)
        layers.insert(0, kind)
    if raw[257:263] in (b"ustar\0", b"ustar "):
        raise ValueError("it is a tar archive. Unpack it, and give the table's own file.")
    return raw, layers


def _opened(raw: bytes) -> tuple[str, Readable] | None:
    for kind, (magic, opener) in _COMPRESSIONS.items():
        if re.match(magic, raw):
            return kind, opener(io.BytesIO(raw))
    if not raw.startswith(b"PK\x03\x04"):
        return None
    with reading("xlsx or zip"):
        archive = zipfile.ZipFile(io.BytesIO(raw))
    names = [name for name in archive.namelist() if not name.endswith("/") and not _LITTER.search(name)]
    if any(name.startswith("xl/") for name in names):
        return None
    if {"mimetype", "[Content_Types].xml"} & set(names):
        raise ValueError("it is an office document, but not an xlsx workbook. Save it as xlsx or CSV.")
    tables = [name for name in names if not _PAPERS.fullmatch(PurePosixPath(name).name)]
    if len(tables) != 1:
        raise ValueError(
            f"it is a zip archive of {len(names):,} files ({some(names)}), not of one table. "
            "Unpack it, and give the table's own file."
        )
    with reading("zip"):
        return "zip", archive.open(tables[0])


def decode(raw: bytes, given: str | None, notes: list[str]) -> tuple[str, str]:
    """Return the text, with one kind of line end, and its encoding."""
    declared = given or _marked_encoding(raw)
    encoding = declared or "utf-8"
    try:
        text = raw.decode(encoding)
    except LookupError:
        raise ValueError(f"encoding={given!r} is unknown. Try utf-8, utf-16, cp1252 or shift_jis.") from None
    except UnicodeDecodeError as error:
        line = raw.count(b"\n", 0, error.start) + 1
        if declared or _holds_utf8(raw):
            raise ValueError(
                f"line {line} is not valid {encoding} text. Save the file as UTF-8, or give encoding=."
            ) from None
        # Any code page tells the same cells apart, so a wrong guess spoils only how names look.
        try:
            text, encoding = raw.decode("cp1252"), "cp1252"
        except UnicodeDecodeError:
            text, encoding = raw.decode("latin-1"), "latin-1"
        notes.append(
            f"Line {line} is not UTF-8, so it was read as {encoding}. If names look wrong, give encoding=."
        )
    if "\0" in text:
        raise ValueError(
            "it holds zero bytes, so it is neither text nor a format that we read. Save it as CSV, Parquet "
            "or xlsx, or give encoding=."
        )
    return text.lstrip("\ufeff").rstrip("\x1a").replace("\r\n", "\n").replace("\r", "\n"), encoding


def _marked_encoding(raw: bytes) -> str | None:
    for mark, encoding in _MARKS:
        if raw.startswith(mark):
            return encoding
    start = raw[:4000]
    even, odd = start[::2].count(0), start[1::2].count(0)
    if max(even, odd) > len(start) / 8 > 4 * min(even, odd):
        return "utf-16-be" if even > odd else "utf-16-le"
    return None


def _holds_utf8(raw: bytes) -> bool:
    """A file that mixes encodings would spell one category in two ways."""
    text = raw.decode("utf-8", "replace")
    broken = text.count("\ufffd")
    return len(text) - len(text.encode("ascii", "ignore")) - broken >= broken
