"""The report and ``Results.plot`` draw the same figures. ``KINDS`` is the one list of them."""

from collections.abc import Callable
from typing import Any, cast

import matplotlib as mpl
from matplotlib.figure import Figure
from matplotlib.font_manager import FontProperties

from agents.common import unknown
from hcsa_gym.study.report.figures import curves, finals, sweep, time
from hcsa_gym.study.report.figures.lettering import LEAST_POINTS
from hcsa_gym.study.report.figures.request import Request

__all__ = ["KINDS", "Request", "draw"]

# Each with the options that it takes, beside those that all do.
KINDS: dict[str, tuple[Callable[[Request], Figure], tuple[str, ...]]] = {
    "regret": (curves.regret, ("log", "band", "measure")),
    "reward": (curves.reward, ("log", "band")),
    "prediction_error": (curves.prediction_error, ("log", "band")),
    "optimal_share": (curves.optimal_share, ("band",)),
    "difference": (curves.difference, ("baseline", "band", "measure")),
    "sweep": (sweep.sweep, ("x", "log", "band", "measure")),
    "spread": (finals.spread, ("log", "measure")),
    "sensitivity": (finals.sensitivity, ("log", "measure")),
    "time": (time.regret_against_time, ("log", "band", "measure")),
    "heat_map": (finals.heat_map, ()),
}


_FOR_PRINT: dict[Any, object] = {
    "font.size": 8,
    "axes.titlesize": "medium",
    "lines.linewidth": 1.1,
}
_SIZES: tuple[Any, ...] = (
    "font.size",
    "axes.titlesize",
    "axes.labelsize",
    "xtick.labelsize",
    "ytick.labelsize",
)


def draw(kind: str, request: Request) -> Figure:
    """Draw a figure in the Matplotlib style that is in force."""
    if kind not in list(KINDS):
        raise ValueError(unknown("kind of figure", kind, KINDS))
    function, options = KINDS[kind]
    for option in ("x", "baseline", "log", "band", "measure"):
        if getattr(request, option) is not None and option not in options:
            takers = ", ".join(name for name, (_, taken) in KINDS.items() if option in taken)
            raise ValueError(f"A figure of the kind {kind} takes no {option}=. These do: {takers}.")
    if not request.envs:
        raise ValueError("There is nothing to draw: these agents have no results on these envs.")
    with mpl.rc_context(_style_for_print() if request.width else {}):
        return function(request)


def _style_for_print() -> Any:
    """Return small type and thin lines in place of Matplotlib's defaults. What the user has set stays."""
    style = {key: value for key, value in _FOR_PRINT.items() if mpl.rcParams[key] == mpl.rcParamsDefault[key]}
    with mpl.rc_context(cast(Any, style)):
        sizes = {key: FontProperties(size=mpl.rcParams[key]).get_size_in_points() for key in _SIZES}
    return style | {key: max(size, LEAST_POINTS) for key, size in sizes.items()}
