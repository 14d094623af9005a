"""Public tables: those that scikit-learn and River bundle, and OpenML's, which are downloaded once."""

import contextlib
import gzip
import hashlib
import http.client
import io
import json
import os
import re
import sys
import time
import urllib.error
import urllib.parse
import urllib.request
import warnings
import zlib
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import NamedTuple, TypeVar

import pandas as pd

from agents.common import brief, clipped, replacing, require_extra, unknown
from hcsa_gym.data.cells import Cells
from hcsa_gym.data.formats.files import read_content, read_file
from hcsa_gym.data.formats.packing import bounded
from hcsa_gym.data.options import TableOptions, options_for, refuse_bytes
from hcsa_gym.data.pipeline import MOST_NUMERIC_CLASSES
from hcsa_gym.data.spelling import tidy

# The library, its name for the table, and who made it.
BUNDLED = {
    "digits": ("sklearn", "load_digits", "E. Alpaydin and C. Kaynak (UCI)"),
    "breast_cancer": ("sklearn", "load_breast_cancer", "W. Wolberg, O. Mangasarian and W. N. Street (UCI)"),
    "segments": ("river", "ImageSegments", "Vision Group, University of Massachusetts (UCI)"),
    "bananas": ("river", "Bananas", "an artificial benchmark (OpenML 1460)"),
    "phishing": ("river", "Phishing", "N. Abdelhamid (UCI)"),
    "shuttle": ("river", "Shuttle", "J. Catlett (UCI), in the two classes of the ODDS library"),
    "yeast": ("river", "Yeast", "A. Elisseeff and J. Weston (MULAN)"),
}
_FOLDER = "HCSA_GYM_DATA"
_API = "https://www.openml.org/api/v1/json/data"
_TIMEOUT = 60  # seconds of silence
_PIECE, _SECONDS_BETWEEN_LINES = 2**16, 3.0
_UNKNOWN_ID = (404, 412)
_PAUSES = (1.0, 3.0)  # in seconds, before each further try

Parsed = TypeVar("Parsed")


class Dataset(NamedTuple):
    """One target is a label; several are each arm's reward."""

    cells: Cells
    targets: list[str]
    credit: str


def load_dataset(name: str, options: TableOptions) -> Dataset:
    """Return a table by its name, or as ``openml:ID``."""
    if name.lower().startswith("openml"):
        return _from_openml(name, options)
    if name in PINNED:
        read = read_pinned(name)
        return Dataset(_without(read, PINNED[name].drop), read.names[-1:], PINNED[name].credit)
    if name not in BUNDLED:
        raise ValueError(unknown("dataset", name, [*BUNDLED, *PINNED, "openml:ID"]))
    library, loader, credit = BUNDLED[name]
    require_extra("data", f"The dataset {name}", library)
    if library == "sklearn":
        from sklearn import datasets

        bunch = getattr(datasets, loader)(as_frame=True)
        classes = bunch.target_names[bunch.target].astype(str)
        return Dataset(Cells.of_frame(bunch.data.assign(target=classes), "DataFrame"), ["target"], credit)
    import river.datasets

    features, targets = zip(*getattr(river.datasets, loader)(), strict=True)
    labels = pd.DataFrame(targets) if isinstance(targets[0], dict) else pd.DataFrame({"target": targets})
    return Dataset(Cells.of_frame(pd.DataFrame(features).join(labels), "DataFrame"), list(labels), credit)


def _from_openml(name: str, options: TableOptions) -> Dataset:
    match = re.fullmatch(r"openml:([1-9]\d{0,8})", name, re.IGNORECASE)
    if not match:
        raise ValueError(
            f"Give an OpenML table by the number in its address, as openml:1489; got {brief(name)}."
        )
    try:
        content, targets, ignored = download(int(match[1]))
        read = read_content(content, options)
    except ValueError as error:
        raise ValueError(f"{name}: {error}") from error
    cells = _without(read, ignored)
    is_asked_for = {"label", "rewards", "max_arms"} & set(options.given_settings)
    if len(targets) == 1 and not is_asked_for and tidy(targets[0]) in cells.names:
        _refuse_regression(name, cells.frame[cells.names.index(tidy(targets[0]))].rename(tidy(targets[0])))
    return Dataset(cells, targets, f"see https://www.openml.org/d/{match[1]}")


def _without(read: Cells, columns: Sequence[str]) -> Cells:
    frame = read.frame.set_axis(read.names, axis=1).drop(columns=list(map(tidy, columns)), errors="ignore")
    return Cells.of_lines(frame, "ARFF", read.lines.tolist(), read.notes)


def _refuse_regression(name: str, target: pd.Series) -> None:
    """OpenML declares a table's classes, so a numeric target is a quantity."""
    if target.dtype.kind == "f" and (count := target.nunique()) > MOST_NUMERIC_CLASSES:
        raise ValueError(
            f"{name} is a regression table: its target {brief(target.name)} has {count:,} different values "
            f"in {len(target):,} rows, like a continuous quantity, and each would be an arm. Choose another "
            f"label= or, if they are classes, give max_arms={count}."
        )


class Pinned(NamedTuple):
    """The label is the last column. ``shape`` is (rows, columns, classes), with every column of the file."""

    openml_id: int
    file_name: str
    shape: tuple[int, int, int]
    creators: str
    drop: tuple[str, ...] = ()

    @property
    def credit(self) -> str:
        return f"{self.creators} (OpenML {self.openml_id})"


PINNED = {
    # Its ID counts rows that are sorted by class.
    "magic": Pinned(1120, "MagicTelescope", (19_020, 12, 2), "R. K. Bock; donor P. Savicky", ("ID",)),
    "eeg": Pinned(1471, "eeg-eye-state", (14_980, 15, 2), "O. Roesler"),
    "mushroom": Pinned(24, "mushroom", (8124, 23, 2), "Audubon Society Field Guide; donor J. Schlimmer"),
    "letter": Pinned(6, "letter", (20_000, 17, 26), "D. J. Slate"),
    "pendigits": Pinned(32, "pendigits", (10_992, 17, 10), "E. Alpaydin and F. Alimoglu"),
    "phoneme": Pinned(1489, "phoneme", (5404, 6, 2), "D. Van Cappel"),
    "satimage": Pinned(182, "satimage", (6430, 37, 6), "A. Srinivasan"),
    "spambase": Pinned(44, "spambase", (4601, 58, 2), "M. Hopkins, E. Reeber, G. Forman and J. Suermondt"),
    "kr-vs-kp": Pinned(3, "kr-vs-kp", (3196, 37, 2), "A. Shapiro"),
    "electricity": Pinned(151, "electricity", (45_312, 9, 2), "M. Harries, J. Gama and A. Bifet"),
    "sick": Pinned(38, "sick", (3772, 30, 2), "Garavan Institute; R. Quinlan"),
    "nursery": Pinned(26, "nursery", (12_960, 9, 5), "V. Rajkovic and others"),
    "adult": Pinned(1590, "adult", (48_842, 15, 2), "B. Becker and R. Kohavi"),
    "statlog": Pinned(40685, "shuttle", (58_000, 10, 7), "J. Catlett"),
    "covertype": Pinned(150, "covertype", (581_012, 55, 7), "J. A. Blackard, D. J. Dean and C. W. Anderson"),
    "mnist": Pinned(554, "mnist_784", (70_000, 785, 10), "Y. LeCun, C. Cortes and C. J. C. Burges"),
}


def read_pinned(name: str) -> Cells:
    """Read a named table of OpenML's from the folder HCSA_GYM_DATA, or else download it once."""
    pinned, folder = PINNED[name], os.environ.get(_FOLDER)
    options, file = options_for(TableOptions, name, {"label": -1}), f"{pinned.file_name}.arff"
    paths = [Path(folder).expanduser() / f"{file}{ending}" for ending in ("", ".gz")] if folder else []
    if folder and not Path(folder).expanduser().is_dir():
        warnings.warn(
            f"{_FOLDER} is set to {folder}, which is no folder, so the tables come from OpenML. Correct it, "
            "or unset it.",
            stacklevel=1,
        )
    path = next((path for path in paths if path.is_file()), None)
    try:
        cells = read_file(path, options) if path else read_content(download_file(pinned.openml_id), options)
        _check_shape(cells, pinned)
    except ValueError as error:
        where = (
            f"{folder}, the folder that {_FOLDER} names" if folder else f"a folder, and set {_FOLDER} to that"
        )
        raise ValueError(
            f"{path or name}: {error} To use a copy, get {file} from "
            f"https://www.openml.org/d/{pinned.openml_id}, and put it, gzipped or not, in {where}."
        ) from error
    return cells


def _check_shape(cells: Cells, pinned: Pinned) -> None:
    found = (*cells.frame.shape, cells.frame.iloc[:, -1].nunique())
    if found != pinned.shape or not set(pinned.drop) <= set(cells.names):
        words = "{:,} rows, {:,} columns and {:,} classes in the last"
        first = "".join(f", with the column {column}" for column in pinned.drop)
        raise ValueError(
            f"it has {words.format(*found)}; the published table has {words.format(*pinned.shape)}{first}."
        )


class _PassingError(ValueError):
    """A failure of the server or the connection, which another try may not meet."""


class Download(NamedTuple):
    """A table's file, and what OpenML says of its columns."""

    content: bytes
    targets: list[str]
    ignored: list[str]  # row ids, and columns that its uploader marked as not to be used


def download(number: int) -> Download:
    """Download a table and what OpenML says of it. Raises ValueError with the cause of any failure."""
    return Download(download_file(number), *_fetched(f"{_API}/features/{number}", _targets_and_ignored))


def download_file(number: int) -> bytes:
    """Download only the table's own file, checked against its published checksum."""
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
    """Return where a download is kept, which is where scikit-learn keeps its own."""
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
    """Read the reply's body, and say on standard error how far it is, at the start and every few seconds."""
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


def _refusal(error: urllib.error.HTTPError, is_the_file: bool) -> str:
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
