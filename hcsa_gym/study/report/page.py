"""report.html, and the figures and tables beside it, are written from stored results alone."""

import base64
import contextlib
import json
import math
from collections.abc import Callable
from pathlib import Path

from agents.common import replacing, some
from hcsa_gym.choices.syntax import grouped
from hcsa_gym.study.report import rankings
from hcsa_gym.study.report.markup import as_csv, as_latex, as_markdown, rendered
from hcsa_gym.study.report.pictures import Picture, pictures, swept_keys
from hcsa_gym.study.report.tables import Table, number
from hcsa_gym.study.results.findings import Findings
from hcsa_gym.study.results.summary import seed_range
from hcsa_gym.study.results.sweeps import exponent_rows, is_positive

# Lists what the last report wrote, so that the next removes its stale files and no one else's.
_INDEX = ".report-files.json"


def write_report(findings: Findings) -> None:
    """Replace the folder's earlier report. The caller holds the folder's lock."""
    each_env = [rankings.ranking(findings, env) for env in findings.envs]
    lead = rankings.at_a_glance(findings)[0]
    shown = pictures(findings)
    tables = {"ranking": each_env, "overview": [rankings.overview(findings, findings.envs, findings.series)]}
    data = {"comparisons": findings.comparison_rows, "tuning": findings.tuning_rows}
    data |= {"timing": findings.timing_rows, "exponents": []}
    for key in swept_keys(findings):
        if is_positive(findings.envs, key):
            data["exponents"] += exponent_rows(findings.envs, findings.series, key)
    if shares := rankings.shares(findings):
        tables["shares"] = shares
    if measures := rankings.measure_tables(findings):
        tables["measures"] = measures
    if board := findings.leaderboard:
        tables["leaderboard"] = lead
        data |= {"leaderboard": board.rows(), "scores": board.problem_rows()}
    data = {name: findings.with_suite_name(rows) for name, rows in data.items()}
    texts = {"summary.csv": as_csv(findings.with_suite_name(findings.summary_rows), findings.summary_columns)}
    texts |= {f"tables/{name}.md": as_markdown(group, findings.maths) for name, group in tables.items()}
    texts |= {f"tables/{name}.tex": as_latex(group, findings.maths) for name, group in tables.items()}
    texts |= {f"tables/{name}.csv": as_csv(rows) for name, rows in data.items() if rows}
    texts["report.html"] = _page(findings, lead, each_env, shown)
    files = {name: text.encode(errors="replace") for name, text in texts.items()}
    for picture in shown:
        files |= {f"figures/{picture.name}.png": picture.png, f"figures/{picture.name}.pdf": picture.pdf}
    write_files(findings.folder, files)


def _page(findings: Findings, lead: list[Table], each_env: list[Table], shown: list[Picture]) -> str:
    ids = list(dict.fromkeys(env.id for env in findings.envs))
    return rendered(
        "report",
        title=findings.manifest.title or f"Agents compared on {some(ids)}",
        findings=findings,
        verdict="" if findings.leaderboard else rankings.verdict(findings),
        lead=lead,
        each_env=each_env if each_env != lead[:1] else [],
        notes=rankings.caveats(findings),
        pictures=[(picture, base64.b64encode(picture.thumbnail).decode()) for picture in shown],
        timing=_timing(findings),
        seed_range=seed_range,
    )


def _timing(findings: Findings) -> Table:
    rows = []
    for agent, timings in grouped(findings.timings(), lambda timing: timing[0].agent).items():
        batches = [outcome.batch for outcome, _ in timings]
        rows.append([agent, _span([time for _, time in timings], number), _span(batches, "{:.0f}".format)])
    note = (
        "Act plus update for one seed, across the envs and settings above. A batch is the rounds of all "
        "seeds that share a call, so compare only agents with like batches."
    )
    if findings.holds_a_log:
        note += " On a log, a round includes the acts that did not count."
    return Table("Microseconds a round", ["Agent", "Time", "Batch"], rows, "lrr", note)


def _span(values: list[float], shown: Callable[[float], str]) -> str:
    if any(map(math.isnan, values)):
        return "not recorded"
    return " to ".join(dict.fromkeys([shown(min(values)), shown(max(values))]))


def write_files(folder: Path, files: dict[str, bytes]) -> None:
    """Write a report's files, and remove those of the last report that it no longer has."""
    earlier: list[str] = []
    with contextlib.suppress(OSError, ValueError):
        earlier = json.loads((folder / _INDEX).read_bytes())
    for name, content in (files | {_INDEX: json.dumps(list(files)).encode()}).items():
        # They can be rebuilt, so they need not survive a loss of power.
        with replacing(folder / name, survives_power_loss=False, follows_link=False) as file:
            file.write(content)
    for path in [path for name in ("figures", "tables", "instances") for path in folder.glob(f"{name}/*")]:
        name = path.relative_to(folder).as_posix()
        if name in earlier and name not in files:
            path.unlink()
