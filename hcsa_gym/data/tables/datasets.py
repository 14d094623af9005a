"""Public tables: those that scikit-learn and River bundle, and OpenML's."""

import re
from collections.abc import Sequence
from typing import NamedTuple

import pandas as pd

from agents.common import brief, require_extra, unknown
from hcsa_gym.data.reading.cells import Cells
from hcsa_gym.data.reading.files import read_content
from hcsa_gym.data.reading.openml import download
from hcsa_gym.data.reading.options import TableOptions
from hcsa_gym.data.reading.spelling import tidy
from hcsa_gym.data.tables.pinned import PINNED, read_pinned
from hcsa_gym.data.tables.targets import MOST_NUMERIC_CLASSES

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


class Dataset(NamedTuple):
    """One target is a label; several are each arm's reward."""

    cells: Cells
    targets: list[str]
    credit: str


def load_dataset(name: str, options: TableOptions) -> Dataset:
    """By its name, or as ``openml:ID``."""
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
