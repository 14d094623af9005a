"""Downloads a table from OpenML, once. The copies lie where scikit-learn keeps its own."""

import contextlib
import gzip
import hashlib
import http.client
import io
import json
import os
import sys
import time
import urllib.error
import urllib.parse
import urllib.request
import warnings
import zlib
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

from agents.common import brief, clipped, replacing
from hcsa_gym.data.reading.formats.packing import bounded
from hcsa_gym.data.reading.options import refuse_bytes

_API = "https://www.openml.org/api/v1/json/data"
_TIMEOUT = 60  # seconds of silence
_PIECE, _SECONDS_BETWEEN_LINES = 2**16, 3.0
_UNKNOWN_ID = (404, 412)
_PAUSES = (1.0, 3.0)  # in seconds, before each further try

Parsed = TypeVar("Parsed")


class _PassingError(ValueError):
    """A failure of the server or the connection, which another try may not meet."""


class Download(NamedTuple):
    """A table's file, and what OpenML says of its columns."""

    content: bytes
    targets: list[str]
    ignored: list[str]  # row ids, and columns that its uploader marked as not to be used


def download(number: int) -> Download:
    """Raises ValueError with the cause of any failure."""
    return Download(download_file(number), *_fetched(f"{_API}/features/{number}", _targets_and_ignored))


def download_file(number: int) -> bytes:
    """Only the table's own file, checked against its published checksum."""
    address, checksum, status = _fetched(f"{_API}/{number}", _description)
    if status != "active":
        warnings.warn(
            f"OpenML's table {number} has the status {brief(status)}, so it may have known faults. Look "
            f"for an active version at https://www.openml.org/d/{number}.",
            stacklevel=1,
        )

    def whole(content: bytes) -> bytes:
        if hashlib.md5(content, usedforsecurity=False).hexdigest() != checksum:
            raise ValueError("its checksum is not the published one")
        return content

    return _fetched(address, whole, f"OpenML's table {number}")


def _description(content: bytes) -> tuple[str, str, str]:
    """Return the file's address, its checksum and the table's status."""
    about = json.loads(content)["data_set_description"]
    if urllib.parse.urlsplit(about["url"]).scheme not in ("http", "https"):
        raise ValueError("it names no web address for the file")
    return about["url"], about["md5_checksum"], about.get("status", "active")


def _targets_and_ignored(content: bytes) -> tuple[list[str], list[str]]:
    columns = json.loads(content)["data_features"]["feature"]
    targets = [column["name"] for column in columns if column["is_target"] == "true"]
    ignored = [
        column["name"]
        for column in columns
        if "true" in (column["is_ignore"], column["is_row_identifier"]) and column["name"] not in targets
    ]
    return targets, ignored


def _fetched(address: str, parse: Callable[[bytes], Parsed], shown_as: str = "") -> Parsed:
    """Only what ``parse`` accepts is kept, so a bad download or a damaged copy is fetched again."""
    copy = _copy_of(address)
    try:
        return parse(gzip.decompress(copy.read_bytes()))
    except (OSError, EOFError, zlib.error, ValueError, KeyError, TypeError):
        for pause in _PAUSES:
            with contextlib.suppress(_PassingError):
                return _downloaded(address, parse, shown_as)
            time.sleep(pause)
    return _downloaded(address, parse, shown_as)


def _downloaded(address: str, parse: Callable[[bytes], Parsed], shown_as: str) -> Parsed:
    content = _requested(address, shown_as)
    try:
        parsed = parse(content)
    except (ValueError, KeyError, TypeError) as error:
        raise _PassingError(
            f"the download from OpenML was cut short or damaged ({clipped(str(error))}). Try again."
        ) from error
    with replacing(_copy_of(address)) as file:
        file.write(gzip.compress(content, compresslevel=1))
    return parsed


def _copy_of(address: str) -> Path:
    home = Path(os.environ.get("SCIKIT_LEARN_DATA", "~/scikit_learn_data")).expanduser()
    parts = [part for part in urllib.parse.urlsplit(address).path.split("/") if part not in ("", "..")]
    return home / "openml" / "openml.org" / ("/".join(parts) + ".gz")


def _requested(address: str, shown_as: str) -> bytes:
    request = urllib.request.Request(address, headers={"Accept-Encoding": "gzip"})
    try:
        with urllib.request.urlopen(request, timeout=_TIMEOUT) as reply:
            is_packed = reply.info().get("Content-Encoding") == "gzip"
            body = _with_progress(reply, shown_as) if shown_as else reply
            return bounded(gzip.GzipFile(fileobj=body) if is_packed else body)
    except urllib.error.HTTPError as error:
        kind = _PassingError if error.code >= http.HTTPStatus.INTERNAL_SERVER_ERROR else ValueError
        raise kind(_refusal(error, is_the_file=bool(shown_as))) from error
    except urllib.error.URLError as error:
        raise ValueError(
            f"it has not been downloaded yet, and OpenML cannot be reached ({clipped(str(error.reason))}). "
            "Run it once with a connection, or use a bundled table."
        ) from error
    except (OSError, EOFError, zlib.error, http.client.HTTPException) as error:
        raise _PassingError(
            f"the download from OpenML was cut short ({clipped(str(error))}). Try again."
        ) from error


def _with_progress(reply: http.client.HTTPResponse, name: str) -> io.BytesIO:
    """The reply's body. A line on standard error says how far it is, at the start and every few seconds."""
    body, due = io.BytesIO(), 0.0
    size = f" of {reply.length / 1e6:.1f}" if reply.length else ""
    while piece := reply.read(_PIECE):
        if time.monotonic() >= due:
            print(f"Downloading {name}: {body.tell() / 1e6:.1f}{size} MB", file=sys.stderr, flush=True)
            due = time.monotonic() + _SECONDS_BETWEEN_LINES
        body.write(piece)
        refuse_bytes(body.tell())
    body.seek(0)
    return body


def _refusal(error: Any, is_the_file: bool) -> str:
    error.close()
    if error.code in _UNKNOWN_ID and is_the_file:
        return (
            f"OpenML lists this table, but its file is missing from the server (HTTP {error.code}). Try "
            "again later, or get the file elsewhere and use TableCB-v0."
        )
    if error.code in _UNKNOWN_ID:
        return f"OpenML has no such table, or does not share it (HTTP {error.code}). Check the id."
    if error.code == http.HTTPStatus.TOO_MANY_REQUESTS:
        return "OpenML has had too many requests from this address (HTTP 429). Wait a while, and try again."
    return (
        f"OpenML did not serve it (HTTP {error.code}, {clipped(str(error.reason))}). Try again later, or "
        "download its file and use TableCB-v0."
    )
