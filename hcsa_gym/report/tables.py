"""Tables for people: formatted once, then written as Markdown, LaTeX, HTML or to a terminal."""

import csv
import io
import math
import re
from collections.abc import Sequence
from typing import Any, NamedTuple

from hcsa_gym.experiment.syntax import settings_text
from hcsa_gym.results.findings import Findings
from hcsa_gym.results.summary import EnvEntry

_LATEX = {
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "|": r"\textbar{}",
}
_LATEX |= {"<": r"\textless{}", ">": r"\textgreater{}", "[": "{[}", "]": "{]}", "*": "{*}"}
_LATEX |= {character: "\\" + character for character in "&%$#_{}"}


class Table(NamedTuple):
    """Cells as plain text. Each writer escapes them."""

    title: str
    header: list[str]
    rows: list[list[str]]
    alignment: str  # l or r for each column
    note: str = ""


def number(value: float, like: float | None = None) -> str:
    """With as many decimals as suit the size of ``like``."""
    if math.isnan(value):
        return "-"
    size = abs(value if like is None else like)
    decimals = 0 if size >= 1000 else 1 if size >= 10 else 2 if size >= 0.1 or size == 0 else None
    return f"{value:.3g}" if decimals is None else f"{value:,.{decimals}f}"


def interval(low: float, high: float, like: float | None = None) -> str:
    """Both ends, or a dash where there is none."""
    return "-" if math.isnan(low) else f"{number(low, like)} to {number(high, like)}"


def ranking(findings: Findings, env: EnvEntry) -> Table:
    """One env's agents, best first."""
    summary = [row for row in findings.summary_rows if row["env"] == env.label]
    measure = summary[0]["ranked_by"] if summary else "regret"
    rows = []
    for row, outcome in zip(summary, findings.ranked(env), strict=True):
        mean = row[f"{measure}_mean"]
        verdict = (
            f"worse by {number(row['behind_best'], mean)}" if row["verdict"] == "worse" else row["verdict"]
        )
        figures = [number(mean), interval(row["ci_low"], row["ci_high"], mean)]
        figures += [number(row["median"], mean), number(row["worst_tenth"], mean)]
        rows.append([str(row["rank"]), outcome.label, *figures, verdict])
    header = ["#", "Agent", measure.capitalize(), "95% interval", "Median", "Worst tenth", "Against the best"]
    given = {
        key: value for key, value in env.settings.items() if f" {key}=" not in env.label and key != "horizon"
    }
    seeds = len(findings.seeds)
    title = f"{env.label} {settings_text(given)[:120]}".strip()
    return Table(
        f"{title}: {env.horizon:,} round{'s' * (env.horizon > 1)}, {seeds:,} seed{'s' * (seeds > 1)}",
        header,
        rows,
        "rlrrrrl",
    )


def caveats(findings: Findings) -> list[str]:
    """What a reader must know to read the rankings."""
    notes = []
    if len(findings.seeds) == 1:
        notes.append("One seed gives no interval and no test. Use more seeds before you draw a conclusion.")
    else:
        notes.append(
            "Verdicts are paired t-tests on common seeds at the 5% level, corrected for all pairs (Holm)."
        )
    if any(not outcome.knows_regret for outcome in findings.reported):
        notes.append("Where an env reports no regret, agents are ranked by total reward.")
    entries = [(outcome.env, outcome.agent) for outcome in findings.reported]
    if findings.tuning_seeds:
        notes.append(f"Settings were chosen on {len(findings.tuning_seeds):,} other seeds.")
    elif len(set(entries)) < len(entries):
        notes.append("The best of an agent's settings flatters it; --tune chooses on other seeds.")
    return notes


def as_markdown(tables: Sequence[Table]) -> str:
    """Each under its title."""

    def escaped(text: str) -> str:
        return re.sub(r"([\\`*_\[\]<>|&$~])", r"\\\1", " ".join(text.split()))

    def line(cells: Sequence[str]) -> str:
        return f"| {' | '.join(cells)} |\n"

    return "\n".join(
        f"**{escaped(table.title)}**\n\n"
        + line([escaped(cell) for cell in table.header])
        + line(["---:" if side == "r" else "---" for side in table.alignment])
        + "".join(line([escaped(cell) for cell in row]) for row in table.rows)
        for table in tables
    )


def as_latex(tables: Sequence[Table]) -> str:
    """Each as a float, for booktabs."""

    def escaped(text: str) -> str:
        return "".join(_LATEX.get(character, character) for character in " ".join(text.split()))

    def line(cells: Sequence[str]) -> str:
        return " & ".join(map(escaped, cells)) + " \\\\\n"

    return "% Needs \\usepackage{booktabs}.\n" + "\n".join(
        f"\\begin{{table}}[htbp]\n\\centering\\small\n\\caption{{{escaped(table.title)}}}\n"
        f"\\begin{{tabular}}{{{table.alignment}}}\n\\toprule\n{line(table.header)}\\midrule\n"
        f"{''.join(map(line, table.rows))}\\bottomrule\n\\end{{tabular}}\n\\end{{table}}\n"
        for table in tables
    )


def as_csv(rows: Sequence[dict[str, Any]], header: Sequence[str] = ()) -> str:
    """At full precision. Text that a spreadsheet would run as a formula gets a leading apostrophe."""

    def cell(value: Any) -> Any:
        if isinstance(value, str):
            return "'" + value if value.startswith(("=", "+", "-", "@", "\t", "\r")) else value
        return "" if isinstance(value, float) and math.isnan(value) else value

    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(map(cell, rows[0] if rows else header))
    writer.writerows(map(cell, row.values()) for row in rows)
    return text.getvalue()
