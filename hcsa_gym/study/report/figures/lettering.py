"""In a small figure, text is kept legible and apart: ticks are thinned, and labels wrapped to their room."""

import itertools
import textwrap
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.axis import Axis, XAxis
from matplotlib.figure import Figure, SubplotParams
from matplotlib.text import Text
from matplotlib.ticker import Locator, LogLocator

from hcsa_gym.study.report.figures.style import Lettered, lettered, widest

LEAST_POINTS = 7.0
_ROOMY = 2  # inches
_NO_BREAK = "\u00a0"
_GAP, _LINE = 0.5, 1.0  # in ems


class SparseLocator(Locator):
    """It keeps as many of another locator's ticks as have room, whatever size the panel ends up with."""

    def __init__(self, locator: Locator) -> None:
        self._locator = locator
        if isinstance(locator, LogLocator):  # which would otherwise give a short axis no tick at all
            locator.set_params(numticks=100)

    def set_axis(self, axis: Any) -> None:
        super().set_axis(axis)
        self._locator.set_axis(axis)

    def nonsingular(self, v0: float, v1: float) -> tuple[float, float]:
        return self._locator.nonsingular(v0, v1)

    def __call__(self) -> list[float]:
        assert isinstance(self.axis, Axis)
        low, high = sorted(self.axis.get_view_interval())
        slack = 1e-9 * (high - low)
        ticks = [tick for tick in self._locator() if low - slack <= tick <= high + slack]
        zero = ticks.index(0) if 0 in ticks else 0
        for step in range(1, len(ticks)):
            if have_room(self.axis, ticks[zero % step :: step]):
                return ticks[zero % step :: step]
        return ticks[zero : zero + 1]


def have_room(axis: Axis, ticks: list[float]) -> bool:
    """Return whether the labels of some ticks would stay clear of each other."""
    points, box = axis.get_major_ticks(1)[0].label1.get_fontsize(), axis.axes.bbox
    labels = axis.get_major_formatter().format_ticks(ticks)
    is_across = isinstance(axis, XAxis)
    sizes = np.array([widest([(label, False)]) if is_across else _LINE for label in labels])
    start, end, *places = axis.get_transform().transform(np.array([*axis.get_view_interval(), *ticks]))
    ems = 72 * (box.width if is_across else box.height) / axis.axes.figure.dpi / float(points)
    gaps = np.abs(np.diff(places) / (end - start)) * ems
    return bool((gaps >= (sizes[1:] + sizes[:-1]) / 2 + _GAP).all())


def wrapped(text: str, maths: bool, ems: float) -> Lettered:
    """Letter a text in lines that are no wider than so many ems. Maths cannot be broken."""
    for width in range(max(int(2.4 * ems), 4), 3, -1):
        found = lettered(text, maths, width)
        if found[1] or widest([found]) <= ems:
            return found
        if max(map(len, text.split())) > width and widest((word, False) for word in text.split()) > ems:
            found = lettered(textwrap.fill(text, width), False, width)
            if widest([found]) <= ems:
                return found
    return found


def wrap_to(shown: Text, text: str, maths: bool, pixels: float) -> None:
    """Give a drawn text its words anew, in lines that are no longer than so many pixels."""
    figure = shown.get_figure(root=True)
    assert figure is not None
    lines, _ = wrapped(text, maths, 72 * pixels / figure.dpi / float(shown.get_fontsize()))
    shown.set_text(lines.replace(_NO_BREAK, " "))


def unbroken(words: str) -> str:
    """Return words that ``wrap_to`` keeps on one line."""
    return words.replace(" ", _NO_BREAK)


def is_roomy(axes: Axes) -> bool:
    """Return whether a panel is large enough for markers of the usual size, and for a list within it."""
    return bool(min(axes.bbox.size) > _ROOMY * axes.figure.dpi)


def is_crowded(figure: Figure) -> bool:
    """Return whether the panels' texts run into each other, or off the figure."""
    boxes = [box for axes in figure.axes if (box := axes.get_tightbbox()) is not None]
    is_cut = any(not figure.bbox.contains(*corner) for box in boxes for corner in box.get_points())
    return is_cut or any(first.overlaps(second) for first, second in itertools.combinations(boxes, 2))


def can_make_room(figure: Figure) -> bool:
    """Turn automatic layout on, unless the user has placed the panels, and return whether it is on."""
    is_untouched = vars(figure.subplotpars) == vars(SubplotParams())
    is_on_a_grid = all(axes.get_subplotspec() for axes in figure.axes)
    if figure.get_layout_engine() is None and is_untouched and is_on_a_grid:
        figure.set_layout_engine("tight", pad=0.4)
    engine = figure.get_layout_engine()
    return engine is not None and "rect" in engine.get()
