"""Each algorithm has one colour in every figure, and a user's text is plain unless maths is asked for."""

import functools
import itertools
import textwrap
import warnings
import zlib
from collections import Counter
from collections.abc import Iterable, Sequence
from typing import NotRequired, TypedDict

import matplotlib as mpl
import numpy as np
from matplotlib.colors import hsv_to_rgb, to_hex, to_rgb
from matplotlib.font_manager import FontProperties
from matplotlib.mathtext import MathTextParser
from matplotlib.text import Text
from matplotlib.textpath import text_to_path
from matplotlib.typing import LineStyleType

from agents.common import AGENTS, brief
from hcsa_gym.study.report.markup import latex_text, printable
from hcsa_gym.study.results.series import Series

# For colour-blind readers: Okabe and Ito's palette without its yellow, then from Paul Tol's.
_COLOURS = ["#D55E00", "#0072B2", "#009E73", "#000000", "#999999", "#E69F00", "#CC79A7", "#56B4E9"]
_COLOURS += ["#332288", "#882255", "#999933", "#8C564B", "#AA4499", "#117733", "#DDCC77", "#CC6677"]
_COLOURS += ["#004488", "#EE8866", "#EE3377", "#663333"]
_COLOURS += ["#88CCEE", "#225555", "#BBCC33", "#775599", "#FFAABB", "#6699CC", "#A50F15"]
# Those that differ most from the colours of the agents that are compared most.
_FOR_USERS = (12, 9, 10, 15, 8)
_MARKERS = "os^DvPX<>*h"
_DASHES: Sequence[LineStyleType] = ("-", "--", ":", "-.", (0, (7, 2)), (0, (4, 1, 1, 1, 1, 1)))


Lettered = tuple[str, bool]  # a text, and whether Matplotlib is to parse maths in it


class LineStyle(TypedDict):
    """These are the keywords with which ``plot`` draws one series."""

    color: str
    marker: str
    linestyle: LineStyleType
    zorder: float
    linewidth: NotRequired[float]
    markersize: NotRequired[float]


def line_styles(series: Sequence[Series]) -> dict[str, LineStyle]:
    """Return each series' style, by name. Those of one algorithm differ in dash, marker and maybe shade."""
    families = [_family(line) for line in series]
    slots = _palette_slots(families)
    colours = {family: _colour(slot) for family, slot in slots.items()}
    cycle = mpl.rcParams["axes.prop_cycle"]
    if cycle != mpl.rcParamsDefault["axes.prop_cycle"] and "color" in cycle.keys:  # the user's own palette
        colours = dict(zip(dict.fromkeys(families), itertools.cycle(cycle.by_key()["color"])))
    styles: dict[str, LineStyle] = {}
    seen, counts = Counter[str](), Counter(families)
    for line, family in zip(series, families, strict=True):
        turn = seen[family]
        seen[family] += 1
        styles[line.name] = {
            "color": _shade(colours[family], turn, counts[family]),
            "marker": _MARKERS[(slots[family] + turn) % len(_MARKERS)],
            "linestyle": _DASHES[turn % len(_DASHES)],
            "zorder": 2 + 0.4 / (1 + len(styles)),  # an author lists their own agent first
        }
    return styles


def _family(series: Series) -> str:
    """Name a series' method. Other features or another model make another method, and not a setting."""
    family = series.algorithm
    for key in ("features", "reward_model"):
        values = {str(one.all_settings.get(key)).partition("(")[0] for one in series.outcomes.values()}
        if len(values) == 1 and values != {"None"}:
            family += f" with {min(values)}"
    return family


def _colour(slot: int) -> str:
    """Return a slot's colour. Past the palette, hues step by the golden ratio, so that none repeats."""
    if slot < len(_COLOURS):
        return _COLOURS[slot]
    return to_hex(tuple(hsv_to_rgb((slot * 0.618 % 1, 0.7, 0.7))))


def _shade(colour: str, turn: int, count: int) -> str:
    """Shade a colour. The first turn keeps it, and the others are lighter and darker by turns."""
    if turn == 0 or count < 4:
        return colour
    base = np.array(to_rgb(colour))
    depth = (turn + 1) // 2 / (count // 2)
    if base.max() < 0.2:  # nothing is darker than black
        return to_hex(tuple(base + 0.65 * turn / (count - 1) * (1 - base)))
    return to_hex(tuple(base + 0.5 * depth * (1 - base) if turn % 2 else base * (1 - 0.6 * depth)))


def _palette_slots(algorithms: list[str]) -> dict[str, int]:
    """Give each algorithm a slot: a built-in agent its own, and another a free one from its name."""
    slots = {name: slot for slot, name in enumerate(AGENTS) if name in algorithms}
    for name in algorithms:
        start = zlib.crc32(name.encode(errors="replace")) % len(_FOR_USERS)
        wishes = itertools.chain(_FOR_USERS[start:], _FOR_USERS[:start], itertools.count())
        slots.setdefault(name, next(slot for slot in wishes if slot not in slots.values()))
    return slots


def lettered(text: str, maths: bool, width: int) -> Lettered:
    """Wrap a text at spaces, and say whether Matplotlib is to parse maths in it."""
    maths = maths and "$" in text and _is_valid(text)
    text = printable(text)
    if not maths:
        text = " ".join(_split_at_colons(word, width) for word in text.split(" "))
        text = textwrap.fill(text, width, break_long_words=len(text) > 2 * width, break_on_hyphens=False)
    if mpl.rcParams["text.usetex"]:
        return "\n".join(latex_text(line, maths) for line in text.split("\n")), False
    return text, maths


def _split_at_colons(word: str, width: int) -> str:
    """Put spaces between the settings of an agent's long name, so that its line can break there."""
    if len(word) <= 1.5 * width:
        return word
    lines = textwrap.wrap(word.replace(":", ": "), width, break_long_words=False, break_on_hyphens=False)
    return " ".join(line.replace(": ", ":") for line in lines)


def set_maths(drawn: Iterable[Text], texts: Iterable[Lettered]) -> None:
    """Tell each drawn text whether its lettered one holds maths."""
    for shown, (_, maths) in zip(drawn, texts, strict=True):
        shown.set_parse_math(maths)


def widest(texts: Iterable[Lettered]) -> float:
    """Return the width in ems of the widest of some lettered texts."""
    return max(
        _ems(line or " ", maths, str(mpl.rcParams["font.family"]))
        for text, maths in texts
        for line in text.split("\n")
    )


@functools.lru_cache(4096)
def _ems(line: str, maths: bool, family: str) -> float:
    """The font's family is an argument only so that each has its own widths in the cache."""
    return text_to_path.get_text_width_height_descent(line, FontProperties(size=10), maths)[0] / 10


def _is_valid(text: str) -> bool:
    try:
        if not mpl.rcParams["text.usetex"]:
            MathTextParser("path").parse(text)
    except (ValueError, RecursionError):
        warnings.warn(f"The maths in {brief(text)} cannot be drawn, so it is shown as text.", stacklevel=2)
        return False
    return True
