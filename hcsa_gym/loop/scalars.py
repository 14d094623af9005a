"""The numbers that an agent reports of itself, such as a loss."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from agents.common import Floats, brief

_MOST_NAMES, _LONGEST_NAME = 100, 100


def checked_scalars(given: Any, runs: int) -> dict[str, Floats]:
    """From what ``logged_scalars`` returned to one number for each run. None becomes NaN."""
    if not isinstance(given, Mapping) or len(given) > _MOST_NAMES:
        raise ValueError(
            f"it must return a dict of at most {_MOST_NAMES} numbers by name, got {brief(given)}"
        )
    scalars = {}
    for name, value in given.items():
        if not (isinstance(name, str) and name.isprintable() and 0 < len(name) <= _LONGEST_NAME):
            raise ValueError(f"a name must be one short line of text, got {brief(name)}")
        # Through a list, a tensor on any device works too.
        numbers = np.array(value.tolist() if hasattr(value, "tolist") else value)
        if value is not None and (numbers.dtype.kind not in "biuf" or numbers.size not in (1, runs)):
            raise ValueError(f"{name!r} must be one number, or one for each learner; got {brief(value)}")
        scalars[name] = np.broadcast_to(numbers.astype(np.float64).ravel(), runs)
    return scalars
