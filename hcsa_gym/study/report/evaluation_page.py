"""``hcsa-gym evaluate --out`` writes this page, with a plot of the intervals."""

import base64
import io
from typing import Any

from matplotlib.figure import Figure

from hcsa_gym.study.report.evaluation import Evaluation
from hcsa_gym.study.report.figures.style import lettered
from hcsa_gym.study.report.markup import rendered
from hcsa_gym.study.report.pictures import report_style
from hcsa_gym.version import __version__

_COLOURS = {1: "#0072B2", 0: "#555555", -1: "#D55E00"}  # better, unclear and worse
_MOST_DRAWN, _MOST_COURSES = 60, 12
_Bar = tuple[str, float, float, float, str]  # a name, a value, the ends of its interval, and a colour


def evaluation_page(evaluation: Evaluation, doubts: list[str], command: str) -> str:
    """Return the page as HTML that needs no other file."""
    first = evaluation.records[0]
    pictures = []
    with report_style():
        if compared := evaluation.compared:
            caption = (
                f"Each policy less {evaluation.baseline}, row by row: doubly robust estimates with 95% "
                "intervals. Blue is clearly better, orange clearly worse, and grey neither."
            )
            bars = [_bar(row, "difference", "difference_", evaluation.direction(row)) for row in compared]
            pictures.append((caption, _drawn(bars, 0.0, f"Difference in mean {evaluation.outcome}")))
        pictures += _courses(evaluation)
        caption = (
            "Each policy alone; the line is the log's own mean. These intervals may overlap even where a "
            "difference is clear."
        )
        bars = [_bar(row, "value", "", 0) for row in evaluation.robust]
        bars.append(_bar(first | {"policy": "(logged)"}, "logged_mean", "logged_", 0))
        pictures.append((caption, _drawn(bars, first["logged_mean"], f"Mean {evaluation.outcome}")))
    return rendered(
        "evaluation",
        title=f"Off-policy evaluation on {evaluation.log_name}",
        verdicts=evaluation.verdicts(),
        doubts=doubts,
        pictures=pictures,
        tables=[evaluation.values_table()],
        command=command,
        version=__version__,
    )


def _bar(row: dict[str, Any], value: str, prefix: str, direction: int) -> _Bar:
    return row["policy"], row[value], row[f"{prefix}ci_low"], row[f"{prefix}ci_high"], _COLOURS[direction]


def _drawn(bars: list[_Bar], line: float, label: str) -> str:
    """Draw intervals as a PNG in base 64. The table has any policies that do not fit."""
    bars = bars[:_MOST_DRAWN]
    names = [lettered(name, False, 24)[0] for name, *_ in bars]
    row_inches = 0.16 + 0.15 * max(name.count("\n") + 1 for name in names)
    figure = Figure((5.4, 0.75 + row_inches * len(bars)), layout="constrained")
    axes = figure.add_subplot()
    axes.axvline(line, color="black", linewidth=0.8)
    for index, (_, value, low, high, colour) in enumerate(bars):
        axes.plot([low, high], [index, index], color=colour, linewidth=2, marker="|", markersize=7)
        axes.plot(value, index, "o", color=colour, markersize=6)
    axes.set_yticks(range(len(bars)), names, parse_math=False)
    axes.set(ylim=(len(bars) - 0.5, -0.5), xlabel=label)
    axes.locator_params("x", nbins=6)
    axes.grid(False, axis="y")
    return _as_png(figure)


def _courses(evaluation: Evaluation) -> list[tuple[str, str]]:
    """Draw each difference by period, one below the other, if there are several periods."""
    rows = evaluation.compared[:_MOST_COURSES]
    courses = [[one for one in evaluation.periods if one["policy"] == row["policy"]] for row in rows]
    if not courses or len(courses[0]) < 2:
        return []
    figure = Figure((5.4, 1.0 + 1.35 * len(rows)), layout="constrained")
    panels = figure.subplots(len(rows), sharex=True, squeeze=False)[:, 0]
    for axes, row, periods in zip(panels, rows, courses, strict=True):
        colour, positions = _COLOURS[evaluation.direction(row)], range(len(periods))
        axes.axhline(0, color="black", linewidth=0.8)
        axes.axhline(row["difference"], color=colour, linewidth=1, linestyle="--")
        ends = ([period[f"difference_ci_{end}"] for period in periods] for end in ("low", "high"))
        axes.vlines(positions, *ends, color=colour, linewidth=1.5)
        axes.plot(positions, [period["difference"] for period in periods], "o", color=colour, markersize=4)
        axes.set_title(lettered(row["policy"], False, 60)[0], loc="left", parse_math=False)
        axes.grid(False, axis="x")
    starts = [period["start"] for period in courses[0]]
    panels[-1].set_xticks(range(len(starts)), starts, rotation=35, ha="right", rotation_mode="anchor")
    panels[-1].set_xlabel("The period's start")
    figure.supylabel("Difference", fontsize="medium")
    order = "time" if evaluation.has_times else "the rows"
    caption = (
        f"The same differences in order of {order}, in periods of about equally many rows, with rough 95% "
        "intervals. A steady difference stays near its dashed mean."
    )
    return [(caption, _as_png(figure))]


def _as_png(figure: Figure) -> str:
    png = io.BytesIO()
    figure.savefig(png, format="png", dpi=200)
    return base64.b64encode(png.getvalue()).decode()
