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
_MOST_DRAWN = 60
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
    png = io.BytesIO()
    figure.savefig(png, format="png", dpi=200)
    return base64.b64encode(png.getvalue()).decode()
