"""Takes a table out of its compression or its archive."""

import bz2
import contextlib
import functools
import gzip
import io
import lzma
import re
import warnings
import zipfile
from collections.abc import Iterator
from pathlib import PurePosixPath
from typing import Any

from agents.common import require_extra, some
from hcsa_gym.data.reading.options import refuse_bytes


def _open_with_arrow(codec: str, file: io.BytesIO) -> Any:
    require_extra("data", f"Reading {codec}", "pyarrow")
    import pyarrow

    return pyarrow.CompressedInputStream(file, codec)


_COMPRESSIONS: dict[str, tuple[bytes, Any]] = {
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
    """Turns a library's failure on a damaged file into a message."""
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", module="openpyxl")  # about styles, which hold no data
            yield
    except MemoryError:
        raise
    except Exception as error:  # a damaged file can fail in any layer of its library
        raise ValueError(f"it cannot be read as {kind} ({error}). Mend it, or save it again.") from error


def bounded(file: Any, kind: str | None = None) -> bytes:
    """All its bytes. Stops just past the limit, however much a small archive or a pipe holds."""
    chunks, size = list[bytes](), 0
    while not chunks or chunks[-1]:
        with reading(kind) if kind else contextlib.nullcontext():
            chunks.append(file.read(2**24))
        size += len(chunks[-1])
        refuse_bytes(size)
    return b"".join(chunks)


def unpacked(raw: bytes) -> tuple[bytes, list[str]]:
    """The content, and the layers around it from the inside out. A workbook stays as it is."""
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


def _opened(raw: bytes) -> tuple[str, Any] | None:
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
