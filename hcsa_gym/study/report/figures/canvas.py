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
from matplotlib.figure import Figure
from matplotlib.font_manager import FontProperties
from matplotlib.text import Text
from matplotlib.ticker import FuncFormatter, Locator, LogLocator, MaxNLocator, NullLocator

from agents.common import Floats
from hcsa_gym.study.report.figures.legends import Entries, add_fitted_legend, keep_clear_of, legend_below
from hcsa_gym.study.report.figures.lettering import (
    LEAST_POINTS,
    SparseLocator,
    can_make_room,
    have_room,
    is_crowded,
    is_roomy,
    unbroken,
    wrap_to,
)
from hcsa_gym.study.report.figures.request import Request
from hcsa_gym.study.report.figures.style import Lettered, LineStyle, lettered, line_styles, set_maths, widest
from hcsa_gym.study.results.grid import arranged, env_names, varying_keys
from hcsa_gym.study.results.series import Series

PLAIN = FuncFormatter(lambda value, _: f"{value:,.0f}" if 1000 <= abs(value) < 1e9 else f"{value:g}")
BESIDE: dict[str, Any] = {"loc": "center left", "bbox_to_anchor": (1, 0.5), "frameon": False}  # a legend
SMALL: dict[str, Any] = {"fontsize": "small", "title_fontsize": "small"}
_MOST_PANELS = 200
_CHARACTER, _LINE = 0.6, 1.35  # in ems
_LEAST_PANEL, _MARGIN = 10.5, 3.0  # in ems: a panel with its numbers, and the label of the y axes
_SMALL_MARKER = 3.0  # points
_HIGHLIGHT = 1.8  # times the usual width of a line


class Canvas:
    """A canvas has a panel for each title, in the user's Axes or a new figure. Its sizes are in ems."""

    def __init__(
        self, request: Request, titles: Sequence[str], rows: list[list[int]], names: float = 0
    ) -> None:
        """``names`` is the width of any names that are to stand left of the panels."""
        if len(titles) > _MOST_PANELS:
            raise ValueError(f"That is {len(titles):,} panels, above the limit of {_MOST_PANELS}. Give env=.")
        self._request, self._rows = request, rows
        self._maths = request.findings.maths if request.maths is None else request.maths
        self._em = mpl.rcParams["font.size"] / 72
        if request.width:
            room = request.width / self._em - (names or _MARGIN)
            self._rows = rows = _wrapped_rows(rows, max(int(room / _LEAST_PANEL), 1))
        self._columns = max(map(len, rows))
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
        if request.width:
            self.width = room / self._columns - 2
            self.height = float(np.clip(0.7 * self.width, 8, 18))
        self.named_sides: set[str] = set()  # whose ticks are names, none of which may be left out
        self._wrapped: list[tuple[Text, str, Axes, str]] = []  # each with its words, and its panel and side
        self.shared = {"x": False, "y": False}  # whether the inner panels can do without that axis's numbers
        self._label_lines = 1  # of the y axes
        self._has_inner_labels = False
        self._heading = request.findings.suite_name if self.owns_figure else ""
        count = len(titles)
        self.panels = self._new_panels(count) if self.owns_figure else _given_panels(request.ax, count)
        self.figure: Figure = self.panels[0].get_figure(root=True)  # type: ignore[assignment]
        if not self.owns_figure:
            self._rows = _rows_of(self.panels)
        self.styles = self.styles_of(request.findings.series)
        embed_truetype(self.figure)
        for axes, title in zip(self.panels, titles, strict=True):
            text, maths = self.text(title, int(self.width / _CHARACTER))
            title_text = axes.set_title(text, y=1.0, parse_math=maths)
            self._wrapped.append((title_text, title, axes, "x"))
            if self.is_dense and not request.width:
                title_text.set_fontsize("small")
            self.top = max(self.top, 1 + _LINE * (text.count("\n") + 1))

    @classmethod
    def of_envs(cls, request: Request, names_width: float = 0) -> "Canvas":
        """Make a canvas with a panel for each env, laid out as their grid is."""
        envs = request.envs
        names = env_names(envs, short=True) if len(envs) > 1 else request.findings.env_names
        rows = arranged(envs, varying_keys(envs, only_given=True))
        return cls(request, [names[env.label] for env in envs], rows, names_width)

    def styles_of(self, series: Sequence[Series]) -> dict[str, LineStyle]:
        """Return each series' style, with the colours and the highlight that were asked for."""
        request, styles = self._request, line_styles(series)

        def names_for(wanted: Any) -> list[str]:
            chosen = request.findings.select_series(wanted)
            names, agents = {one.name for one in chosen}, {one.agent for one in chosen}
            known = {one.name for one in request.findings.series}
            return [
                one.name
                for one in series
                if one.name in names or (one.name not in known and one.agent in agents)
            ]

        has_usual_markers = mpl.rcParams["lines.markersize"] == mpl.rcParamsDefault["lines.markersize"]
        if has_usual_markers and (request.width or not (self.owns_figure or is_roomy(self.panels[0]))):
            for style in styles.values():
                style["markersize"] = _SMALL_MARKER
        for wanted, colour in (request.colors or {}).items():
            for name in names_for(wanted):
                styles[name]["color"] = colour
        for name in names_for(request.highlight) if request.highlight else ():
            styles[name].update({"zorder": 2.45, "linewidth": _HIGHLIGHT * mpl.rcParams["lines.linewidth"]})
            size = styles[name].get("markersize", mpl.rcParams["lines.markersize"])
            styles[name]["markersize"] = math.sqrt(_HIGHLIGHT) * size
        return styles

    def points_with_bars(
        self, axes: Axes, name: str, style: LineStyle, at: Sequence[float], spread: Sequence[Floats],
        along: Sequence[float] = (),
    ) -> list[float]:  # fmt: skip
        """Draw a line with error bars, and return their ends. It has gaps at the rest of ``along``."""
        (mean, low, high), along = spread, along or at
        means = dict(zip(at, mean, strict=True))
        axes.plot(along, [means.get(position, np.nan) for position in along], label=name, **style)
        errors = (mean - low, high - mean)
        axes.errorbar(at, mean, errors, fmt="none", ecolor=style["color"], elinewidth=0.9, capsize=2)
        return [*mean, *high, *low]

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
                axes.text(
                    0.97, 0.04, "log scale", transform=axes.transAxes, ha="right", fontsize=LEAST_POINTS
                )
        self.label(side, labels, remarks)

    def label(self, side: str, labels: Sequence[str], remarks: Sequence[str] = ()) -> None:
        """Name an axis on the outer panels, or on each if the names differ."""
        remarks = remarks or [""] * len(labels)
        is_common = len(set(zip(labels, remarks, strict=True))) == 1
        is_one_for_all = self.is_dense and is_common and self.owns_figure
        for index, (axes, label, remark) in enumerate(zip(self.panels, labels, remarks, strict=True)):
            is_outer = not is_common or self._is_outer(side, index)
            if self.shared[side] and not is_outer:
                (axes.xaxis if side == "x" else axes.yaxis).set_tick_params(label1On=False)
            room = self.width if side == "x" else self.height
            if not self.owns_figure:
                room = (axes.bbox.width if side == "x" else axes.bbox.height) / self.figure.dpi / self._em
            length = 200 if is_one_for_all else max(int(1.15 * room / _CHARACTER), 12)
            text, maths = self.text(label, length)
            text += remark if len(text + remark) <= length else remark.replace(" ", "\n", 1)
            if is_one_for_all:
                write = getattr(self.figure, f"sup{side}label")
                write(text, fontsize=mpl.rcParams["axes.labelsize"], parse_math=maths)
            elif is_outer:
                shown = getattr(axes, f"set_{side}label")(text, parse_math=maths)
                self._wrapped.append((shown, label + (remark and f" {unbroken(remark.strip())}"), axes, side))
                if side == "y":
                    self._label_lines = max(self._label_lines, text.count("\n") + 1)
                    self._has_inner_labels |= bool(text) and not self._is_outer(side, index)

    def finish(
        self, legend: dict[str, LineStyle] | None = None, title: str | None = None,
        remarks: dict[str, str] | None = None,
    ) -> Figure:  # fmt: skip
        """Add the legend, from each entry's line style, and fit the figure and its text to each other."""
        entries = Entries((self._request.legend and legend) or {}, remarks or {}, title, self._maths)
        if self._request.width:
            self._lay_out_for_print(self._request.width, entries)
        elif self.owns_figure:
            self._lay_out(self._add_legend(entries))
            return self.figure
        elif entries.styles:
            add_fitted_legend(self.figure, self.panels, entries)
        self._fit_text()
        return self.figure

    def _add_legend(self, entries: Entries) -> float:
        """Add a legend below a figure whose size is ours to choose, and return its height."""
        texts = [self.text(text) for text in entries.texts()]
        if not texts:
            return 0.0
        names, title = [text for text, _ in texts], entries.title and self.text(entries.title)[0]
        scale = FontProperties(size=mpl.rcParams["legend.fontsize"]).get_size_in_points() / 72 / self._em
        fitting = max(1, int(self._size(0)[0] / (scale * (5 + widest(texts)))))
        columns = math.ceil(len(names) / math.ceil(len(names) / fitting))  # rows of equal length
        location: Any = "lower center" if self._request.for_report else "outside lower center"
        drawn = self.figure.legend(
            entries.handles(), names, loc=location, ncols=columns, frameon=False, title=title
        )
        set_maths(drawn.get_texts(), texts)
        heights = [name.count("\n") * 1.2 + 1.55 for name in names]
        below: float = scale * (max(map(sum, np.array_split(heights, columns))) + 1.6 * bool(title) + 0.8)
        if len(self.panels) == 1:  # the legend takes its room from the panel, up to a point
            self.height = max(self.height - below, 0.6 * self.height)
        return below

    def _lay_out_for_print(self, width: float, entries: Entries) -> None:
        self.figure.set_figwidth(width)
        legend = legend_below(self.figure, self.figure, entries) if entries.styles else None
        below = legend.get_window_extent().height / self.figure.dpi if legend else 0.0
        self.figure.set_figheight(self._size(0)[1] * self._em + below)
        if self._heading:
            self.figure.suptitle(self._heading, fontsize=mpl.rcParams["font.size"])
        if legend:
            keep_clear_of(self.figure, legend)

    def _fit_text(self) -> None:
        """Thin the ticks, and wrap each title and label to the size that its panel has been given."""
        for axes, side in itertools.product(self.panels, "xy"):
            axis = axes.xaxis if side == "x" else axes.yaxis
            points = axis.get_major_ticks(1)[0].label1.get_fontsize()
            axis.set_tick_params(labelsize=max(float(points), LEAST_POINTS))  # also for ticks yet to be made
            if side not in self.named_sides:
                axis.set_major_locator(SparseLocator(axis.get_major_locator()))
        for shown, *_ in self._wrapped:
            shown.set_fontsize(max(float(shown.get_fontsize()), LEAST_POINTS))
        if self.owns_figure or is_crowded(self.figure):
            can_make_room(self.figure)
        for _ in range(2):  # since wrapped text leaves the panels less room
            if engine := self.figure.get_layout_engine():
                engine.execute(self.figure)
            for shown, words, axes, side in self._wrapped:
                spare = self._em * self.figure.dpi * (1 if side == "x" or len(self._rows) > 1 else 3)
                room = (axes.bbox.width if side == "x" else axes.bbox.height) + spare
                if side == "x":  # the last panel may lie close to the figure's edge
                    room = min(room, axes.bbox.width + self.figure.bbox.x1 - axes.bbox.x1)
                wrap_to(shown, words, self._maths, room)
        for axes in self.panels if "x" in self.named_sides else ():
            if not axes.get_xticklabels()[0].get_rotation() and not have_room(
                axes.xaxis, list(axes.get_xticks())
            ):
                axes.xaxis.set_tick_params(labelrotation=90)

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


def _wrapped_rows(rows: list[list[int]], most: int) -> list[list[int]]:
    """Return rows of at most so many panels: one row if all fit, or else the given ones, or even ones."""
    panels = [index for row in rows for index in row]
    if most >= max(map(len, rows)) and most < len(panels):
        return rows
    columns = math.ceil(len(panels) / math.ceil(len(panels) / most))
    return [panels[start : start + columns] for start in range(0, len(panels), columns)]


def _rows_of(panels: Sequence[Axes]) -> list[list[int]]:
    """Return the panels' indices row by row, as the user has placed them."""
    places = sorted((-round(axes.bbox.y1), axes.bbox.x0, index) for index, axes in enumerate(panels))
    return [[index for *_, index in row] for _, row in itertools.groupby(places, lambda place: place[0])]
