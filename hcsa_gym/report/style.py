"""One colour and one marker for each agent, in every figure."""

from collections.abc import Iterable
from typing import NamedTuple

from agents.common import AGENTS

# For colour-blind readers: Okabe and Ito's palette without its yellow, then from Paul Tol's muted one.
_COLOURS = ["#D55E00", "#0072B2", "#009E73", "#000000", "#999999", "#E69F00", "#CC79A7", "#56B4E9"]
_COLOURS += ["#332288", "#882255", "#999933", "#44AA99", "#AA4499", "#117733", "#DDCC77", "#CC6677"]
_MARKERS = "os^DvPX<>*h"
DASHES = ("-", "--", ":", "-.")


class Style(NamedTuple):
    colour: str
    marker: str


def styles(names: Iterable[str]) -> dict[str, Style]:
    """A built-in agent has the same style in every report. Others take the ones left over."""
    names = list(dict.fromkeys(names))
    places = {name: place for place, name in enumerate(AGENTS) if name in names}
    free = (place for place in range(len(AGENTS) + len(names)) if place not in places.values())
    others = {name: next(free) for name in names if name not in places}
    return {
        name: Style(_COLOURS[place % len(_COLOURS)], _MARKERS[place % len(_MARKERS)])
        for name, place in (places | others).items()
    }
