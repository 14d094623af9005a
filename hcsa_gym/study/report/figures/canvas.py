"""All figures share this handling of panels, their axes and their legend."""

import functools
import itertools
import math
import sys
from collections.abc import Sequence
from typing import Any

import matplotlib as mpl
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure, SubplotParams
from matplotlib.font_manager import FontProperties
from matplotlib.legend import Legend
from matplotlib.lines import Line2D
from matplotlib.ticker import FuncFormatter, Locator, LogLocator, MaxNLocator, NullLocator

from hcsa_gym.study.report.figures.request import Request
from hcsa_gym.study.report.figures.style import Lettered, LineStyle, lettered, line_styles, set_maths, widest
from hcsa_gym.study.results.grid import arranged, env_names, varying_keys

PLAIN = FuncFormatter(lambda value, _: f"{value:,.0f}" if 1000 <= abs(value) < 1e9 else f"{value:g}")
BESIDE: dict[str, Any] = {"loc": "center left", "bbox_to_anchor": (1, 0.5), "frameon": False}  # a legend
SMALL: dict[str, Any] = {"fontsize": "small", "title_fontsize": "small"}
_MOST_PANELS = 200
_CHARACTER, _LINE = 0.6, 1.35  # in ems
_MOST_COVERED = 0.15  # of a panel's area
_MOST_WIDTH = 0.4  # of the figure's
_COMPACT: dict[str, Any] = {"handlelength": 1.5, "handletextpad": 0.5, "labelspacing": 0.25, "borderpad": 0.3}


class Canvas:
    """A canvas has a panel for each title, in the user's Axes or a new figure. Its sizes are in ems."""

    def __init__(self, request: Request, titles: Sequence[str], rows: list[list[int]]) -> None:
        if len(titles) > _MOST_PANELS:
            raise ValueError(f"That is {len(titles):,} panels, above the limit of {_MOST_PANELS}. Give env=.")
        self._request, self._rows = request, rows
        self._columns = max(map(len, rows))
        self._maths = request.findings.maths if request.maths is None else request.maths
        self._em = mpl.rcParams["font.size"] / 72
        self.styles = line_styles(request.findings.series)
        self.is_dense = len(titles) > 12
        self.owns_figure = request.ax is None
        # A panel's own size, and the room that its numbers and labels need on each side.
        self.left, self.right, self.bottom, self.top = 4.2, 2.0, 4.0, 0.0
        self.width, self.height = (17.0, 13.0) if self._columns > 2 else (22.0, 15.0)
        if self.is_dense:
            self.width, self.height = 11.0, 8.0
        if len(titles) == 1:  # the size that the user's style asks for
            size_in_ems = np.array(mpl.rcParams["figure.figsize"]) / self._em
            self.width, self.height = np.maximum(size_in_ems - (9.4, 6.35), 8)
        self.shared = {"x": False, "y": False}  # whether the inner panels can do without that axis's numbers
        self._label_lines = 1  # of the y axes
        self._has_inner_labels = False
        self._heading = request.findings.suite_name if self.owns_figure else ""
        count = len(titles)
        self.panels = self._new_panels(count) if self.owns_figure else _given_panels(request.ax, count)
        self.figure: Figure = self.panels[0].get_figure(root=True)  # type: ignore[assignment]
        embed_truetype(self.figure)
        for axes, title in zip(self.panels, titles, strict=True):
            text, maths = self.text(title, int(self.width / _CHARACTER))
            title_text = axes.set_title(text, y=1.0, parse_math=maths)
            if self.is_dense:
                title_text.set_fontsize("small")
            self.top = max(self.top, 1 + _LINE * (text.count("\n") + 1))

    @classmethod
    def of_envs(cls, request: Request) -> "Canvas":
        """Make a canvas with a panel for each env, laid out as their grid is."""
        envs = request.envs
        names = env_names(envs, short=True) if len(envs) > 1 else request.findings.env_names
        rows = arranged(envs, varying_keys(envs, only_given=True))
        return cls(request, [names[env.label] for env in envs], rows)

    def text(self, text: str, width: int = 48) -> Lettered:
        """Letter a user's text, with maths if the request asks for that."""
        return lettered(text, self._maths, width)

    def scale(
        self,
        side: str,
        is_log: bool | Sequence[bool],
        labels: Sequence[str],
        limits: Sequence[tuple[float, float]],
    ) -> None:
        """Scale one axis of the panels, which share one range where theirs are alike."""
        logs = np.broadcast_to(is_log, len(self.panels))
        is_mixed = logs.any() and not logs.all()
        lows, highs = np.array(limits, dtype=float).T
        spans = np.log(highs / lows) if logs.all() else highs - lows
        whole = math.log(highs.max() / lows.min()) if logs.all() else highs.max() - lows.min()
        are_alike = len(set(labels)) == 1 and whole <= (1 if side == "x" else 3) * spans.min()
        shared = self.shared[side] = are_alike and not is_mixed
        for index, axes in enumerate(self.panels):
            low, high = (lows.min(), highs.max()) if shared else limits[index]
            axes.set(**{f"{side}scale": "log"} if logs[index] else {}, **{f"{side}lim": (low, high)})
            axis = axes.xaxis if side == "x" else axes.yaxis
            axis.set(major_locator=self._locator(side, logs[index], low, high), major_formatter=PLAIN)
            if logs[index]:
                axis.set_minor_locator(NullLocator())
            if side == "y":
                ticks = [(PLAIN(tick), False) for tick in axis.get_majorticklocs() if low <= tick <= high]
                self.left = max(self.left, widest([("", False), *ticks]) + 0.8)
        remarks = [" (log scale)" if log else "" for log in logs]
        if is_mixed and self.is_dense:  # such panels are too small for a label each
            remarks = [""] * len(logs)
            for axes in itertools.compress(self.panels, logs):
                axes.text(0.97, 0.04, "log scale", transform=axes.transAxes, ha="right", fontsize="x-small")
        self.label(side, labels, remarks)

    def label(self, side: str, labels: Sequence[str], remarks: Sequence[str] = ()) -> None:
        """Name an axis on the outer panels, or on each if the names differ."""
        remarks = remarks or [""] * len(labels)
        is_common = len(set(zip(labels, remarks, strict=True))) == 1 and self.owns_figure
        for index, (axes, label, remark) in enumerate(zip(self.panels, labels, remarks, strict=True)):
            is_outer = not is_common or self._is_outer(side, index)
            if self.shared[side] and not is_outer:
                (axes.xaxis if side == "x" else axes.yaxis).set_tick_params(label1On=False)
            room = self.width if side == "x" else self.height
            if not self.owns_figure:
                room = (axes.bbox.width if side == "x" else axes.bbox.height) / self.figure.dpi / self._em
            length = 200 if self.is_dense and is_common else max(int(1.15 * room / _CHARACTER), 12)
            text, maths = self.text(label, length)
            text += remark if len(text + remark) <= length else remark.replace(" ", "\n", 1)
            if self.is_dense and is_common:
                write = getattr(self.figure, f"sup{side}label")
                write(text, fontsize=mpl.rcParams["axes.labelsize"], parse_math=maths)
            elif is_outer:
                getattr(axes, f"set_{side}label")(text, parse_math=maths)
                if side == "y":
                    self._label_lines = max(self._label_lines, text.count("\n") + 1)
                    self._has_inner_labels |= bool(text) and not self._is_outer(side, index)

    def finish(self, legend: dict[str, LineStyle] | None = None, title: str | None = None) -> Figure:
        """Add the legend, from each entry's line style, and give a figure of our own its size."""
        legend = legend if self._request.legend else None
        texts = [self.text(name, 48 if self.owns_figure else 30) for name in legend or ()]
        handles = [Line2D([], [], **style) for style in (legend or {}).values()]
        names = [text for text, _ in texts]
        columns = 1
        scale = FontProperties(size=mpl.rcParams["legend.fontsize"]).get_size_in_points() / 72 / self._em
        if names:
            fitting = max(1, int(self._size(0)[0] / (scale * (5 + widest(texts)))))
            columns = math.ceil(len(names) / math.ceil(len(names) / fitting))  # rows of equal length
            location: Any = "lower center" if self._request.for_report else "outside lower center"
            if self.owns_figure:
                drawn = self.figure.legend(
                    handles, names, loc=location, ncols=columns, frameon=False, title=title
                )
            else:
                drawn = _fitted_legend(self.panels, handles, names, title)
            set_maths(drawn.get_texts(), texts)
        if self.owns_figure:
            heights = [name.count("\n") * 1.2 + 1.55 for name in names]
            tallest = max((sum(part) for part in np.array_split(heights, columns)), default=0)
            below = scale * (tallest + 1.6 * bool(title) + 0.8 * bool(names))
            if len(self.panels) == 1 and names:  # the legend takes its room from the panel, up to a point
                self.height = max(self.height - below, 0.6 * self.height)
            self._lay_out(below)
        return self.figure

    def _new_panels(self, count: int) -> list[Axes]:
        figure = Figure() if self._request.for_report else users_figure()
        cells = figure.add_gridspec(len(self._rows), self._columns)
        panels = {
            index: figure.add_subplot(cells[row, column])
            for row, indices in enumerate(self._rows)
            for column, index in enumerate(indices)
        }
        return [panels[index] for index in range(count)]

    def _is_outer(self, side: str, index: int) -> bool:
        row = next(row for row, indices in enumerate(self._rows) if index in indices)
        column = self._rows[row].index(index)
        return column == 0 if side == "y" else all(len(below) <= column for below in self._rows[row + 1 :])

    def _locator(self, side: str, is_log: bool, low: float, high: float) -> Locator:
        if not is_log or high < 8 * low:
            across = 4 if high < 1e5 else 3  # longer labels would touch
            most_ticks = {"x": 2, "y": 3} if self.is_dense else {"x": across, "y": 5}
            return MaxNLocator(most_ticks[side], steps=[1, 2, 2.5, 5, 10])
        if high > (50 if self.is_dense else 1000) * low:
            return LogLocator(subs=(1,))
        return LogLocator(subs=(1, 3) if high > 30 * low else (1, 2, 5))

    def _margins(self, legend: float) -> tuple[float, float, float, float, float]:
        """Return the margins at the left, the bottom and the top, and then the gaps across and down."""
        label = 1.25 + _LINE * self._label_lines
        across = self.right + (1.0 if self.shared["y"] else self.left)
        across += label if self._has_inner_labels else 0
        down = self.top + (0.6 if self.shared["x"] else 2.0)
        return self.left + label, legend + self.bottom, self.top + (2.0 if self._heading else 0), across, down

    def _size(self, legend: float) -> tuple[float, float]:
        left, bottom, top, across, down = self._margins(legend)
        rows, columns = len(self._rows), self._columns
        width = left + columns * self.width + (columns - 1) * across + self.right + 0.6
        height = bottom + rows * self.height + (rows - 1) * down + top
        return width, height

    def _lay_out(self, legend: float) -> None:
        width, height = self._size(legend)
        self.figure.set_size_inches(width * self._em, height * self._em)
        if self._request.for_report:
            self._set_margins(legend, width, height)
        if self._heading:
            top = 1 - 0.5 / height if self._request.for_report else None
            self.figure.suptitle(self._heading, fontsize="medium", y=top)

    def _set_margins(self, legend: float, width: float, height: float) -> None:
        """Set the margins, which the report's style fixes. Automatic layout would double its time."""
        left, bottom, top, across, down = self._margins(legend)
        edges = left / width, bottom / height, 1 - (self.right + 0.6) / width, 1 - top / height
        self.figure.subplots_adjust(*edges, wspace=across / self.width, hspace=down / self.height)
        for text in self.figure.texts:
            text.set_position((0.6 / width, 0.5) if text.get_rotation() else (0.5, (legend + 0.6) / height))


def users_figure() -> Figure:
    """Return a new figure that plt.show and notebooks show."""
    if not {"matplotlib.pyplot", "ipykernel"} & set(sys.modules):
        return Figure(layout="constrained")
    import matplotlib.pyplot as plt

    return plt.figure(layout="constrained")


def embed_truetype(figure: Figure) -> None:
    """Make the figure save itself with TrueType fonts, as publishers ask."""
    figure.savefig = functools.partial(_save_with_truetype, figure)  # type: ignore[method-assign]


def _save_with_truetype(figure: Figure, target: Any, *arguments: Any, **keywords: Any) -> None:
    """Set the kind of fonts now, since Matplotlib reads that setting only when it saves."""
    is_one_of_many = type(target).__name__ == "PdfPages"  # whose fonts are written later, all in one way
    fonts: Any = {} if is_one_of_many else {"pdf.fonttype": 42, "ps.fonttype": 42}
    with mpl.rc_context(fonts):
        type(figure).savefig(figure, target, *arguments, **keywords)


def _given_panels(ax: object, count: int) -> list[Axes]:
    panels = list(np.ravel(np.array(list(ax.values()) if isinstance(ax, dict) else ax, dtype=object)))
    if not all(isinstance(panel, Axes) for panel in panels):
        raise ValueError("ax must be a Matplotlib Axes, or an array of them, as plt.subplots returns.")
    if len(panels) < count:
        raise ValueError(
            f"This figure has {count} panels, and ax= has {len(panels)}. Give more, or select with env=."
        )
    return panels[:count]


def padded(low: float, high: float, is_log: bool = False) -> tuple[float, float]:
    """Return limits with a little room around the data."""
    if is_log:
        room = max(high / low, 1.5) ** 0.06
        return low / room, high * room
    room = 0.05 * ((high - low) or abs(high) or 1)
    return low - room * (low != 0 or high == 0), high + room


def _fitted_legend(
    panels: Sequence[Axes], handles: list[Line2D], names: list[str], title: str | None
) -> Legend:
    """Put a small legend in the first panel, and a large one beside the panels if that space is ours."""
    first = panels[0]
    figure = first.get_figure(root=True)
    assert figure is not None
    small: dict[str, Any] = _COMPACT | {"fontsize": "x-small", "title_fontsize": "x-small"}
    for style in (dict[str, Any](), _COMPACT | SMALL, small):
        legend = first.legend(handles, names, title=title, **style)
        box = legend.get_window_extent()
        if box.width * box.height <= _MOST_COVERED * first.bbox.width * first.bbox.height:
            break
    else:
        fits_beside = box.width < _MOST_WIDTH * figure.bbox.width and box.height < figure.bbox.height
        if fits_beside and len(panels) == len(figure.axes) and _can_make_room(figure):
            legend.remove()
            last = max(panels, key=lambda axes: (round(axes.bbox.x1), axes.bbox.y1))
            return last.legend(handles, names, title=title, **BESIDE, **small)
    legend.set_in_layout(False)  # a large one would otherwise squeeze the panels flat
    return legend


def _can_make_room(figure: Figure) -> bool:
    """Turn automatic layout on, unless the user has placed the panels, and return whether it is on."""
    is_untouched = vars(figure.subplotpars) == vars(SubplotParams())
    is_on_a_grid = all(axes.get_subplotspec() for axes in figure.axes)
    if figure.get_layout_engine() is None and is_untouched and is_on_a_grid:
        figure.set_layout_engine("tight")
    return figure.get_layout_engine() is not None
