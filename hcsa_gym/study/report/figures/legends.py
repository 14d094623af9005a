"""The legend of a figure whose size is given: in a panel if it is small, and otherwise below them all."""

import math
import weakref
from collections.abc import Sequence
from typing import Any, NamedTuple

import matplotlib as mpl
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.colors import same_color
from matplotlib.figure import Figure
from matplotlib.font_manager import FontProperties
from matplotlib.layout_engine import ConstrainedLayoutEngine
from matplotlib.legend import Legend
from matplotlib.lines import Line2D
from matplotlib.patches import Rectangle

from hcsa_gym.study.report.figures.lettering import LEAST_POINTS, can_make_room, wrapped
from hcsa_gym.study.report.figures.style import LineStyle, set_maths, widest

_MOST_COVERED = 0.15  # of a panel's area
_COMPACT: dict[str, Any] = {"handlelength": 1.5, "handletextpad": 0.5, "labelspacing": 0.25, "borderpad": 0.3}
_HANDLE, _COLUMN_GAP = 2.0, 1.0  # in ems


class Entries(NamedTuple):
    """A legend's lines by their series' names, with any remark on each, and its title."""

    styles: dict[str, LineStyle]
    remarks: dict[str, str]
    title: str | None
    maths: bool

    def texts(self) -> list[str]:
        return [f"{name}: {self.remarks[name]}" if name in self.remarks else name for name in self.styles]

    def handles(self) -> list[Line2D]:
        return [Line2D([], [], **style) for style in self.styles.values()]


class _Below(NamedTuple):
    entries: Entries
    artists: list["weakref.ref[Artist]"]  # weakly, since they would keep their figure alive


# Several calls may draw into one figure, and then share the legend below it.
_BELOW: "weakref.WeakKeyDictionary[Figure, _Below]" = weakref.WeakKeyDictionary()


def add_fitted_legend(figure: Figure, panels: Sequence[Axes], entries: Entries) -> None:
    """Put a small legend in the first of the user's panels, and a large one below if room can be made."""
    first, points = panels[0], _small_points()
    texts = [wrapped(text, entries.maths, 17) for text in entries.texts()]
    for style in (dict[str, Any](), _COMPACT | {"fontsize": points, "title_fontsize": points}):
        legend = first.legend(entries.handles(), [text for text, _ in texts], title=entries.title, **style)
        legend.set_in_layout(False)  # a large one would otherwise squeeze the panels flat
        set_maths(legend.get_texts(), texts)
        box = legend.get_window_extent()
        is_small = box.width * box.height <= _MOST_COVERED * first.bbox.width * first.bbox.height
        if is_small and box.width < first.bbox.width and figure not in _BELOW:
            return
    if can_make_room(figure):
        legend.remove()
        _share_legend_below(figure, first, entries)


def _share_legend_below(figure: Figure, owner: Axes, entries: Entries) -> None:
    """Replace any earlier legend by one of all entries. It belongs to a panel, for ``get_legend`` to find."""
    if earlier := _BELOW.get(figure):
        old = earlier.entries
        styles = dict(old.styles)
        for name, style in entries.styles.items():
            is_recoloured = name in styles and not same_color(styles[name]["color"], style["color"])
            styles[f"{name}, panel {figure.axes.index(owner) + 1}" if is_recoloured else name] = style
        merged = styles, old.remarks | entries.remarks
        entries = Entries(*merged, entries.title or old.title, entries.maths)
        for reference in earlier.artists:
            if (artist := reference()) is not None and artist in figure.findobj():
                artist.remove()
    legend = legend_below(figure, owner, entries)
    legend.set_in_layout(False)
    keep_clear_of(figure, legend)
    # Saving with bbox_inches="tight" would cut off a legend that is not in the layout.
    box = legend.get_window_extent().transformed(figure.transFigure.inverted())
    spacer = figure.add_artist(Rectangle((box.x0, box.y0), box.width, box.height, alpha=0))
    _BELOW[figure] = _Below(entries, [weakref.ref(legend), weakref.ref(spacer)])


def legend_below(figure: Figure, owner: Figure | Axes, entries: Entries) -> Legend:
    """Draw one legend at the foot of a figure, in as few rows as its width allows."""
    points = _small_points()
    room = 0.95 * 72 * figure.get_figwidth() / points - _COLUMN_GAP
    texts = [wrapped(text, entries.maths, room - _HANDLE) for text in entries.texts()]
    fitting = max(1, int((room + _COLUMN_GAP) / (widest(texts) + _HANDLE + _COLUMN_GAP)))
    legend = owner.legend(
        entries.handles(), [text for text, _ in texts], loc="lower center", frameon=False, borderaxespad=0,
        ncols=math.ceil(len(texts) / math.ceil(len(texts) / fitting)), columnspacing=_COLUMN_GAP,
        title=entries.title and wrapped(entries.title, False, room)[0], fontsize=points,
        title_fontsize=points, bbox_to_anchor=(0, 0, 1, 1), bbox_transform=figure.transFigure, **_COMPACT,
    )  # fmt: skip
    set_maths(legend.get_texts(), texts)
    return legend


def keep_clear_of(figure: Figure, legend: Legend) -> None:
    """Tell the figure's automatic layout to leave its foot to the legend."""
    engine: Any = figure.get_layout_engine()
    share = min(legend.get_window_extent().y1 / figure.bbox.height, 0.6)
    engine.set(rect=(0, share, 1, 1 - share if isinstance(engine, ConstrainedLayoutEngine) else 1))


def _small_points() -> float:
    usual = FontProperties(size=mpl.rcParams["legend.fontsize"]).get_size_in_points()
    return max(0.85 * usual, LEAST_POINTS)
