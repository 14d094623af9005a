"""The named tables that are OpenML's. Each is read from the folder HCSA_GYM_DATA, or else downloaded once."""

import os
import warnings
from pathlib import Path
from typing import NamedTuple

from hcsa_gym.data.reading.cells import Cells
from hcsa_gym.data.reading.files import read_content, read_file
from hcsa_gym.data.reading.openml import download_file
from hcsa_gym.data.reading.options import TableOptions, options_for

_FOLDER = "HCSA_GYM_DATA"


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
    """With every column of the file. Raises ValueError unless it has the published shape."""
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
