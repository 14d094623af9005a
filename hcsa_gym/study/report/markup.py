"""Writes tables as Markdown, HTML, plain text and CSV. A user's text stays text in each."""

import csv
import html
import io
import math
import re
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path

from hcsa_gym.data.reading.spelling import spreadsheet_safe
from hcsa_gym.study.report.tables import Table


def escaped_outside_maths(text: str, escape: Callable[[str], str], maths: bool) -> str:
    """On one line. With ``maths``, what stands between two dollar signs is left as it is."""
    parts = re.split(r"((?<!\\)\$[^$]+\$)", printable(text)) if maths else [printable(text)]
    return "".join(part if index % 2 else escape(part) for index, part in enumerate(parts))


def printable(text: str) -> str:
    """With no line break, and no control code for a terminal."""
    return re.sub(r"[\x00-\x1f\x7f-\x9f\u2028\u2029]+", " ", text)


def as_markdown(tables: Sequence[Table], maths: bool = False) -> str:
    """Each under its title."""

    def escaped(text: str) -> str:
        plain = escaped_outside_maths(text, lambda part: re.sub(r"([\\`*_\[\]<>&$~])", r"\\\1", part), maths)
        return plain.replace("|", r"\|").strip()

    def written(table: Table) -> str:
        rows = written_rows(table, escaped, "**{}**")
        rule = ["---:" if side == "r" else "---" for side in table.alignment]
        lines = "".join(f"| {' | '.join(cells)} |\n" for cells in [map(escaped, table.header), rule, *rows])
        note = f"\n{escaped(table.note)}\n" if table.note else ""
        return f"**{escaped(table.title)}**\n\n{lines}{note}"

    return "\n".join(map(written, tables))


def as_html(table: Table) -> str:
    """A fragment, for the report and for notebooks."""
    classes = [f"{side} detail" if i in table.details else side for i, side in enumerate(table.alignment)]

    def escaped(cell: str) -> str:
        return re.sub(r"(± [\d.,]+)$", r"<span>\1</span>", html.escape(cell))  # where a narrow cell may break

    def line(tag: str, cells: Sequence[str]) -> str:
        pairs = zip(classes, cells, strict=True)
        return "<tr>" + "".join(f'<{tag} class="{name}">{cell}</{tag}>' for name, cell in pairs) + "</tr>\n"

    head = line("th", [html.escape(cell) for cell in table.header])
    body = "".join(line("td", row) for row in written_rows(table, escaped, "<b>{}</b>"))
    note = f'<p class="note">{html.escape(table.note)}</p>\n' if table.note else ""
    return (
        f'<h3>{html.escape(table.title)}</h3>\n<div class="scroll" tabindex="0"><table>\n'
        f"<thead>{head}</thead>\n<tbody>\n{body}</tbody>\n</table></div>\n{note}"
    )


def as_plain(table: Table) -> str:
    """In columns of spaces."""
    rows = [[printable(cell) for cell in row] for row in [table.header, *starred(table)]]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    signs = [">" if side == "r" else "<" for side in table.alignment]
    forms = [f"{sign}{width}" for sign, width in zip(signs, widths, strict=True)]
    lines = ["  ".join(map(format, row, forms)).rstrip() for row in rows]
    return "\n".join([printable(table.title), *lines, table.plain_note]).strip()


def starred(table: Table) -> list[list[str]]:
    """The rows for where there is no bold type."""
    return written_rows(table, str, "* {}")


def written_rows(table: Table, escape: Callable[[str], str], bold: str) -> list[list[str]]:
    """The escaped cells, with the bold ones put into the template ``bold``."""
    rows = [[escape(cell) for cell in cells] for cells in table.rows]
    for row, column in table.bold:
        rows[row][column] = bold.format(rows[row][column])
    return rows


def as_csv(rows: Sequence[Mapping[str, object]], header: Sequence[str] = ()) -> str:
    """At full precision. Text that a spreadsheet would run as a formula gets a leading apostrophe."""

    def cell(value: object) -> object:
        if isinstance(value, str):
            return spreadsheet_safe(value)
        return "" if isinstance(value, float) and math.isnan(value) else value

    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(map(cell, rows[0] if rows else header))
    writer.writerows(map(cell, row.values()) for row in rows)
    return text.getvalue()


def rendered(name: str, **values: object) -> str:
    """The template of that name in this folder."""
    import jinja2  # slow to import

    loader = jinja2.FileSystemLoader(Path(__file__).parent)
    environment = jinja2.Environment(loader=loader, autoescape=True, trim_blocks=True, lstrip_blocks=True)
    return environment.get_template(f"{name}.html.jinja").render(as_html=as_html, **values)
