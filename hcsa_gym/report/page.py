"""Writes report.html, and the figures and tables beside it, from stored results alone."""

import base64
import contextlib
import json
from pathlib import Path

import jinja2

from agents.common import replacing
from hcsa_gym.report import tables
from hcsa_gym.report.figures import Figures, Picture
from hcsa_gym.report.leaderboard import heat_map, leaderboard_tables
from hcsa_gym.report.tables import Table, as_csv, as_latex, as_markdown, number
from hcsa_gym.results.findings import Findings
from hcsa_gym.results.summary import COLUMNS

# Lists what the last report wrote, so that the next removes its stale files and no one else's.
_INDEX = ".report-files.json"


def write_report(findings: Findings) -> None:
    """Replace the folder's earlier report. The caller holds the folder's lock."""
    rankings = [tables.ranking(findings, env) for env in findings.envs]
    pictures, lead, notes = Figures(findings).pictures(), list[Table](), tables.caveats(findings)
    texts = {"summary.csv": as_csv(findings.summary_rows, COLUMNS["summary"])}
    texts |= {"tables/ranking.md": as_markdown(rankings), "tables/ranking.tex": as_latex(rankings)}
    data = {
        "comparisons": findings.comparison_rows,
        "tuning": findings.tuning_rows,
        "timing": findings.timing_rows,
    }
    if board := findings.leaderboard:
        lead = leaderboard_tables(board)
        texts |= {"tables/leaderboard.md": as_markdown(lead), "tables/leaderboard.tex": as_latex(lead)}
        data |= {"leaderboard": board.rows(), "scores": board.problem_rows()}
    # With so many problems, only the first figure stays readable.
    shown = [heat_map(board), next(pictures)] if board else list(pictures)
    texts |= {f"tables/{name}.csv": as_csv(rows) for name, rows in data.items() if rows}
    texts["report.html"] = _page(findings, lead, rankings, shown, notes)
    files = {name: text.encode(errors="replace") for name, text in texts.items()}
    for picture in shown:
        files |= {f"figures/{picture.name}.png": picture.png, f"figures/{picture.name}.pdf": picture.pdf}
    _write(findings.folder, files)


def _page(
    findings: Findings, lead: list[Table], rankings: list[Table], pictures: list[Picture], notes: list[str]
) -> str:
    template = Path(__file__).with_name("report.html.jinja").read_text(encoding="utf-8")
    ids = ", ".join(dict.fromkeys(env.id for env in findings.envs))
    return (
        jinja2.Environment(autoescape=True, trim_blocks=True, lstrip_blocks=True)
        .from_string(template)
        .render(
            title=findings.title or f"Agents compared on {ids}",
            findings=findings,
            lead=lead,
            rankings=rankings,
            notes=notes,
            pictures=[(picture, base64.b64encode(picture.png).decode()) for picture in pictures],
            timing=_timing(findings),
            seeds=_seed_range(findings.seeds),
            tuning_seeds=_seed_range(findings.tuning_seeds),
        )
    )


def _timing(findings: Findings) -> Table:
    times: dict[str, list[float]] = {}
    for row in findings.timing_rows:
        times.setdefault(row["agent"], []).append(row["microseconds_a_round"])
    rows = [[agent, number(min(values)), number(max(values))] for agent, values in times.items()]
    note = "Act plus update, shared out over the seeds of a batch, across the envs and settings above."
    if all(least == most for _, least, most in rows):
        return Table("Microseconds a round", ["Agent", "Time"], [row[:2] for row in rows], "lr", note)
    return Table("Microseconds a round", ["Agent", "Least", "Most"], rows, "lrr", note)


def _seed_range(seeds: list[int]) -> str:
    is_range = len(seeds) > 2 and seeds == list(range(seeds[0], seeds[0] + len(seeds)))
    return f"{seeds[0]} to {seeds[-1]}" if is_range else ", ".join(map(str, seeds))


def _write(folder: Path, files: dict[str, bytes]) -> None:
    earlier: list[str] = []
    with contextlib.suppress(OSError, ValueError):
        earlier = json.loads((folder / _INDEX).read_bytes())
    for name, content in (files | {_INDEX: json.dumps(list(files)).encode()}).items():
        with replacing(folder / name, survives_power_loss=False) as file:  # they can be rebuilt
            file.write(content)
    for path in (*folder.glob("figures/*"), *folder.glob("tables/*")):
        name = path.relative_to(folder).as_posix()
        if name in earlier and name not in files:
            path.unlink()
