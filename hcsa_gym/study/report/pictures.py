"""A report's figures are chosen here, and turned into files."""

import contextlib
import io
import re
import warnings
from collections.abc import Iterator
from dataclasses import replace
from typing import Any, NamedTuple

import matplotlib as mpl
import matplotlib.style
from matplotlib.figure import Figure
from PIL import Image

from hcsa_gym.study.report.figures import Request, draw
from hcsa_gym.study.report.figures.curves import baseline_of, curve_name
from hcsa_gym.study.report.figures.finals import MOST_ROWS, rival_settings
from hcsa_gym.study.report.figures.sweep import has_log_axes
from hcsa_gym.study.results.findings import Findings, remeasured
from hcsa_gym.study.results.grid import is_number, value_of, varying_keys
from hcsa_gym.study.results.sweeps import sweeps

STYLE: Any = {
    "figure.figsize": (6.4, 4.2),
    "font.size": 9,
    "axes.titlesize": 9.5,
    "axes.grid": True,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.axisbelow": True,
    "grid.color": "#e6e6e6",
    "lines.linewidth": 1.4,
    "lines.markersize": 4,
}
# With more envs than these, the report has only one sweep and their regret, and then only the sweep.
_FEW_ENVS, _MANY_ENVS = 12, 64
_MOST_SWEEPS = _MOST_SCALARS = 3
_OVER_SEEDS = {
    "interval": "mean over seeds, with its 95% confidence band",
    "standard_error": "mean over seeds, with one standard error",
    "deviation": "mean over seeds, with one standard deviation",
    "quantiles": "median over seeds, with the band from the 10% to the 90% quantile",
}


class Picture(NamedTuple):
    """A picture holds a figure's files, and a smaller copy for the page."""

    name: str
    caption: str
    png: bytes
    pdf: bytes
    thumbnail: bytes
    inches: float


@contextlib.contextmanager
def report_style() -> Iterator[None]:
    """Draw in the report's own style, whatever the user's is."""
    with mpl.style.context(["default", STYLE]), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        yield


def pictures(findings: Findings) -> list[Picture]:
    """Draw the figures that the report shows."""
    request = Request.of(findings, for_report=True)
    with report_style():
        chosen = _chosen(request) if request.envs else []
        return [picture_of(draw(kind, asked), name, caption) for name, kind, caption, asked in chosen]


def swept_keys(findings: Findings) -> list[str]:
    """Return the numeric settings that were varied with the others held, longest sweep first."""
    envs = findings.envs
    lengths = {}
    for key in [] if findings.leaderboard else varying_keys(envs, only_given=True):
        groups = sweeps(envs, key)
        is_numeric = all(is_number(value_of(env, key)) for env in envs)
        if is_numeric and len(groups) <= min(_MANY_ENVS, len(envs) / 2):
            lengths[key] = len(envs) / len(groups)
    keys = sorted(lengths, key=lengths.__getitem__)[::-1]
    return keys[:1] + [key for key in keys[1:_MOST_SWEEPS] if lengths[key] > 2]


def _chosen(request: Request) -> Iterator[tuple[str, str, str, Request]]:
    """Yield the name, kind, caption and request of each figure that the report shows."""
    findings = request.findings
    envs = len(request.envs)
    has_seeds = len(findings.seeds) > 1
    first = findings.reported[0]
    over_seeds = _OVER_SEEDS[request.band_of_curves] if has_seeds else "one seed, so no band"
    if findings.leaderboard:
        shown = (
            "worst score in each class" if findings.leaderboard.ranks_by_worst else "score on each problem"
        )
        caption = f"Each agent's {shown}: blue beats the reference, red loses to it."
        yield "heat_map", "heat_map", caption, request
    keys = swept_keys(findings) if envs == len(findings.envs) else []
    for index, key in enumerate(keys if envs <= _FEW_ENVS else keys[:1]):
        along = replace(request, x=key)
        caption = f"Final {first.score_name} against {key}"
        caption += ": mean over seeds, with its 95% interval." if has_seeds else "."
        if has_log_axes(along):
            caption += " The exponent is the slope of a line fitted to the points."
        yield f"sweep_{re.sub(r'[^A-Za-z0-9_]', '_', key)}" if index else "sweep", "sweep", caption, along
    if envs <= _MANY_ENVS:
        yield first.measure, "regret", f"{curve_name(first)}: {over_seeds}.", request
    if envs > _FEW_ENVS or findings.leaderboard:
        return
    baseline = baseline_of(request)
    if any(s.outcomes.keys() & baseline.outcomes.keys() for s in request.lines if s.name != baseline.name):
        caption = f"Each agent less {baseline.name}, seed by seed."
        if has_seeds:
            caption += " The bands are 95% intervals for one pair at one round; verdicts allow for all pairs."
        yield "difference", "difference", caption, request
    outcomes = (outcome for series in request.lines for outcome in series.outcomes.values())
    if any(findings.trace(outcome).prediction_error is not None for outcome in outcomes):
        caption = f"Squared error of the estimated mean rewards, summed over arms: {over_seeds}."
        yield "prediction_error", "prediction_error", caption, request
    for index, name in enumerate(findings.measure_columns, 1):
        view = Request.of(remeasured(findings, name), for_report=True)
        yield f"measure_{index}", "regret", f"The measure {name}: {over_seeds}.", view
    logged = [column for column, name in findings.scalar_columns.items() if not findings.measure_of(name)]
    for index, name in enumerate(logged[:_MOST_SCALARS], 1):
        view = Request.of(remeasured(findings, name), for_report=True)
        yield f"scalar_{index}", "regret", f"What the agents logged as {name}: {over_seeds}.", view
    yield "spread", "spread", "The final figure of each seed; the bar is the median.", request
    if 0 < len(rival_settings(request)) <= MOST_ROWS:
        seeds = "tuning" if findings.tuning_seeds else "reported"
        caption = f"Sensitivity to settings: mean and 95% interval on the {seeds} seeds."
        yield "sensitivity", "sensitivity", caption, request


def picture_of(figure: Figure, name: str, caption: str) -> Picture:
    """Turn a figure into its files."""
    png, pdf, thumbnail = (io.BytesIO() for _ in range(3))
    figure.savefig(png, format="png", dpi=150, pil_kwargs={"compress_level": 3})
    figure.savefig(pdf, format="pdf", metadata={"CreationDate": None})
    with Image.open(png) as image:
        few_colours = image.convert("RGB").quantize(256, Image.Quantize.MAXCOVERAGE, dither=Image.Dither.NONE)
        few_colours.save(thumbnail, "png")
    return Picture(name, caption, png.getvalue(), pdf.getvalue(), thumbnail.getvalue(), figure.get_figwidth())
