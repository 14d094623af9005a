"""One colour for each algorithm, in every figure and under any label."""

import itertools
import zlib
from collections import Counter
from collections.abc import Sequence
from typing import Any

import matplotlib as mpl
import numpy as np
from matplotlib.colors import hsv_to_rgb, to_hex, to_rgb

from agents.common import AGENTS
from hcsa_gym.results.series import Series

# For colour-blind readers: Okabe and Ito's palette without its yellow, then from Paul Tol's.
_COLOURS = ["#D55E00", "#0072B2", "#009E73", "#000000", "#999999", "#E69F00", "#CC79A7", "#56B4E9"]
_COLOURS += ["#332288", "#882255", "#999933", "#44AA99", "#AA4499", "#117733", "#DDCC77", "#CC6677"]
_COLOURS += ["#004488", "#EE8866", "#EE3377", "#663333"]
# Those that differ most from the colours of the agents that are compared most.
_FOR_USERS = (12, 9, 10, 15, 8)
_MARKERS = "os^DvPX<>*h"
_DASHES = ("-", "--", ":", "-.", (0, (7, 2)), (0, (4, 1, 1, 1, 1, 1)))


def line_styles(series: Sequence[Series]) -> dict[str, dict[str, Any]]:
    """Keywords for ``plot``, by name. One algorithm's series differ in dash, marker and maybe shade."""
    families = [_family(own) for own in series]
    places = _places(families)
    colours = {family: _colour(place) for family, place in places.items()}
    cycle = mpl.rcParams["axes.prop_cycle"]
    if cycle != mpl.rcParamsDefault["axes.prop_cycle"] and "color" in cycle.keys:  # the user's own palette
        colours = dict(zip(dict.fromkeys(families), itertools.cycle(cycle.by_key()["color"])))
    styles, seen, counts = {}, Counter[str](), Counter(families)
    for own, family in zip(series, families, strict=True):
        turn = seen[family]
        seen[family] += 1
        styles[own.name] = {
            "color": _shade(colours[family], turn, counts[family]),
            "marker": _MARKERS[(places[family] + turn) % len(_MARKERS)],
            "linestyle": _DASHES[turn % len(_DASHES)],
        }
    return styles


def _family(series: Series) -> str:
    """An algorithm on other features is another method, and not one more setting."""
    features = {str(outcome.all_settings.get("features")) for outcome in series.outcomes.values()}
    return f"{series.algorithm} with rbf" if features == {"rbf"} else series.algorithm


def _colour(place: int) -> str:
    """Past the palette, hues step by the golden ratio, so that none repeats."""
    if place < len(_COLOURS):
        return _COLOURS[place]
    return to_hex(tuple(hsv_to_rgb((place * 0.618 % 1, 0.7, 0.7))))


def _shade(colour: Any, turn: int, count: int) -> Any:
    """The first keeps the colour itself. The others are lighter and darker by turns."""
    if turn == 0 or count < 4:
        return colour
    base = np.array(to_rgb(colour))
    depth = (turn + 1) // 2 / (count // 2)
    if base.max() < 0.2:  # nothing is darker than black
        return to_hex(tuple(base + 0.65 * turn / (count - 1) * (1 - base)))
    return to_hex(tuple(base + 0.5 * depth * (1 - base) if turn % 2 else base * (1 - 0.6 * depth)))


def _places(algorithms: list[str]) -> dict[str, int]:
    """A built-in agent has its own. Another's follows from its name, unless that one is taken."""
    places = {name: place for place, name in enumerate(AGENTS) if name in algorithms}
    for name in algorithms:
        start = zlib.crc32(name.encode(errors="replace")) % len(_FOR_USERS)
        wishes = itertools.chain(_FOR_USERS[start:], _FOR_USERS[:start], itertools.count())
        places.setdefault(name, next(place for place in wishes if place not in places.values()))
    return places
