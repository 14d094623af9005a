"""Public tables: those that scikit-learn and River bundle, and OpenML's."""

import re
import warnings
from typing import NamedTuple

import pandas as pd

from agents.common import brief, clipped, require_extra, unknown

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

    frame: pd.DataFrame
    targets: list[str]
    credit: str


def load_dataset(name: str) -> Dataset:
    """By a bundled name, or as ``openml:ID``."""
    if name.lower().startswith("openml"):
        return _from_openml(name)
    if name not in BUNDLED:
        raise ValueError(unknown("dataset", name, [*BUNDLED, "openml:ID"]))
    library, loader, credit = BUNDLED[name]
    require_extra("data", f"The dataset {name}", library)
    if library == "sklearn":
        from sklearn import datasets

        bunch = getattr(datasets, loader)(as_frame=True)
        classes = bunch.target_names[bunch.target].astype(str)
        return Dataset(bunch.data.assign(target=classes), ["target"], credit)
    import river.datasets

    features, targets = zip(*getattr(river.datasets, loader)(), strict=True)
    labels = pd.DataFrame(targets) if isinstance(targets[0], dict) else pd.DataFrame({"target": targets})
    return Dataset(pd.DataFrame(features).join(labels), list(labels), credit)


def _from_openml(name: str) -> Dataset:
    match = re.fullmatch(r"openml:([1-9]\d{0,8})", name, re.IGNORECASE)
    if not match:
        raise ValueError(
            f"Give an OpenML table by the number in its address, as openml:1489; got {brief(name)}."
        )
    number = int(match[1])
    require_extra("data", "OpenML", "sklearn")
    from sklearn import datasets

    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "A network error")  # the last one is reported below
            # Its faster parser fails on TRUE and FALSE, which multilabel tables hold.
            bunch = datasets.fetch_openml(data_id=number, as_frame=True, n_retries=1, parser="liac-arff")
    except (OSError, ValueError) as error:
        if isinstance(error, OSError) and not 400 <= getattr(error, "code", 0) < 500:
            raise ValueError(
                f"{name} is not in scikit-learn's cache, and OpenML cannot be reached "
                f"({clipped(str(error))}). Run it once with a connection, or use a bundled table."
            ) from error
        raise ValueError(
            f"{name} cannot be loaded ({clipped(str(error), 200)}). Check the id, or download its file and "
            "use TableCB-v0."
        ) from error
    return Dataset(bunch.frame, list(bunch.target_names), f"see https://www.openml.org/d/{number}")
