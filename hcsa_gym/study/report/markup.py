"""Tables are written as Markdown, HTML, plain text, CSV and LaTeX. A user's text stays text in each."""

import csv
import html
import io
import math
import re
import unicodedata
from collections.abc import Callable, Iterator, Mapping, Sequence
from pathlib import Path

from agents.common import brief
from hcsa_gym.data.spelling import spreadsheet_safe
from hcsa_gym.study.report.tables import Table

_COMMANDS = {"\\": "textbackslash", "~": "textasciitilde", "^": "textasciicircum", "|": "textbar", "`": "`"}
_COMMANDS |= {"<": "textless", ">": "textgreater", "…": "dots", "†": "dag", "§": "S"}
_COMMANDS |= {"ß": "ss", "æ": "ae", "Æ": "AE", "œ": "oe", "Œ": "OE", "ø": "o", "Ø": "O", "ł": "l", "Ł": "L"}
_TEXT = {character: f"\\{name}{{}}" for character, name in _COMMANDS.items()}
_TEXT |= {character: "\\" + character for character in "&%$#_{}"}
_TEXT |= {'"': r"\texttt{\char34}", "[": "{[}", "]": "{]}", "*": "{*}", "\u00a0": "~"}
_TEXT |= {"\u2013": "--", "\u2014": "---", "\u2018": "`", "\u2019": "'", "\u201c": "``", "\u201d": "''"}
_MATHS = {"≤": r"\leq", "≥": r"\geq", "≈": r"\approx", "≠": r"\neq", "→": r"\rightarrow", "∞": r"\infty"}
_MATHS |= {"±": r"\pm", "\u00d7": r"\times", "√": r"\surd", "·": r"\cdot", "\u2212": "-"}
_MATHS |= {"°": r"^\circ", "²": "^2", "³": "^3"}
_MATHS |= {"µ": r"\mu", "λ": r"\lambda", "Λ": r"\Lambda", "\u03bf": "o", "ς": r"\varsigma", "ϵ": r"\epsilon"}
_GREEK_CAPITALS = "ΓΔΘΞΠΣΦΨΩ"  # the others look like Latin ones, and have no command
_COMBINING_MARKS = "\u0300\u0301\u0302\u0303\u0304\u0306\u0307\u0308\u030a\u030b\u030c\u0327"
_ACCENTS = dict(zip(_COMBINING_MARKS, "`'^~=u.\"rHvc", strict=True))

# Sizes in characters of \small type, for the 345 points of a plain article.
_PAGE, _GAP, _WIDEST_CELL, _EM = 74, 1.8, 28, 0.5
_WIDE_PAGE, _NARROWEST_CELL = 100, 11  # the former for two columns of 6.5 inches
_MOST_ROWS = 44


def escaped_outside_maths(text: str, escape: Callable[[str], str], maths: bool) -> str:
    """Escape a text on one line. With ``maths``, what stands between two dollar signs is left as it is."""
    parts = re.split(r"((?<!\\)\$[^$]+\$)", printable(text)) if maths else [printable(text)]
    return "".join(part if index % 2 else escape(part) for index, part in enumerate(parts))


def printable(text: str) -> str:
    """Return a text with no line break, and no control code for a terminal."""
    return re.sub(r"[\x00-\x1f\x7f-\x9f\u2028\u2029]+", " ", text)


def as_markdown(tables: Sequence[Table], maths: bool = False) -> str:
    """Write tables as Markdown, each under its title."""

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
    """Write a table as a fragment of HTML, for the report and for notebooks."""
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
    """Write a table as plain text, in columns of spaces."""
    rows = [[printable(cell) for cell in row] for row in [table.header, *starred(table)]]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    signs = [">" if side == "r" else "<" for side in table.alignment]
    forms = [f"{sign}{width}" for sign, width in zip(signs, widths, strict=True)]
    lines = ["  ".join(map(format, row, forms)).rstrip() for row in rows]
    return "\n".join([printable(table.title), *lines, table.starred_note or table.note]).strip()


def starred(table: Table) -> list[list[str]]:
    """Return a table's rows with stars in place of bold type."""
    return written_rows(table, str, "* {}")


def written_rows(table: Table, escape: Callable[[str], str], bold: str) -> list[list[str]]:
    """Return the escaped cells, with the bold ones put into the template ``bold``."""
    rows = [[escape(cell) for cell in cells] for cells in table.rows]
    for row, column in table.bold:
        rows[row][column] = bold.format(rows[row][column])
    return rows


def as_csv(rows: Sequence[Mapping[str, object]], header: Sequence[str] = ()) -> str:
    """Write CSV at full precision. Text that a spreadsheet would run gets a leading apostrophe."""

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
    """Fill in the HTML template of that name in this folder. Whatever it is given is escaped."""
    import jinja2  # slow to import

    loader = jinja2.FileSystemLoader(Path(__file__).parent)
    environment = jinja2.Environment(loader=loader, autoescape=True, trim_blocks=True, lstrip_blocks=True)
    return environment.get_template(f"{name}.html.jinja").render(as_html=as_html, **values)


def as_latex(
    tables: Sequence[Table], maths: bool = False, label: str | None = None, wide: bool = False
) -> str:
    """Write floats that pdflatex compiles with booktabs alone. Columns that do not fit go on below."""
    if label is not None and not re.fullmatch(r"[\w:./+-]+", str(label), re.ASCII):
        raise ValueError(f"A label is made of letters, digits and the signs : . / + - _; got {brief(label)}.")
    floats = [text for table in tables for text in _floats(table, maths, label, wide)]
    return "% Needs \\usepackage{booktabs}.\n" + "\n".join(floats)


def latex_text(text: str, maths: bool = False) -> str:
    """Escape a text for LaTeX. A character that its standard fonts lack is written as its code point."""

    def escaped(part: str) -> str:
        return "".join(map(_character, unicodedata.normalize("NFC", part.replace("--", "-\0-"))))

    return escaped_outside_maths(text, escaped, maths)


def _character(character: str) -> str:
    if character in _TEXT or character.isascii():
        return "{}" if character == "\0" else _TEXT.get(character, character)
    if character in _MATHS:
        return f"${_MATHS[character]}$"
    if "\u03b1" <= character <= "ω" or character in _GREEK_CAPITALS:
        name = unicodedata.name(character).split()[-1].lower()
        return f"$\\{name.capitalize() if character.isupper() else name}$"
    base, *marks = list(unicodedata.normalize("NFKD", character))
    if base.isascii() and len(marks) == 1 and marks[0] in _ACCENTS and base.isalpha():
        return f"\\{_ACCENTS[marks[0]]}{{{base}}}"
    if "".join([base, *marks]).isascii():
        return "".join(map(_character, [base, *marks]))
    return f"{{[}}U+{ord(character):04X}{{]}}"


def _floats(table: Table, maths: bool, label: str | None, wide: bool) -> Iterator[str]:
    def escaped(text: str) -> str:
        return latex_text(text, maths)

    cells = written_rows(table, escaped, r"\textbf{{{}}}")
    page = _WIDE_PAGE if wide else _PAGE
    widths = _widths(table, page)

    def line(written: Sequence[str], plain: Sequence[str], columns: list[int]) -> str:
        is_heading = plain is table.header
        fitted = [_fitted(written[c], plain[c], widths[c], table.alignment[c], is_heading) for c in columns]
        return " & ".join(fitted) + " \\\\\n"

    def tabular(columns: list[int], rows: range) -> str:
        sides = "".join(table.alignment[column] for column in columns)
        head = line([escaped(cell) for cell in table.header], table.header, columns)
        body = "".join(line(cells[row], table.rows[row], columns) for row in rows)
        rules = f"\\toprule\n{head}\\midrule\n{body}\\bottomrule\n"
        return f"\\begin{{tabular}}{{{sides}}}\n{rules}\\end{{tabular}}\n"

    starts = range(0, max(len(cells), 1), _MOST_ROWS)
    rows = [range(len(cells))[start : start + _MOST_ROWS] for start in starts]
    parts = [(columns, some_rows) for columns in _column_groups(table, widths, page) for some_rows in rows]
    each = max(1, _MOST_ROWS // (min(len(cells), _MOST_ROWS) + 4))
    caption = escaped(f"{table.title}. {table.note}" if table.note else table.title)
    for first in range(0, len(parts), each):
        tabulars = "\\par\\medskip\n".join(tabular(*part) for part in parts[first : first + each])
        top = "\\centering\\small\\setlength{\\tabcolsep}{4pt}\n"
        top += f"\\caption{{{'Continued.' if first else caption}}}\n"
        top += f"\\label{{{label}}}\n" if label and not first else ""
        kind, place = ("table*", "tp") if wide else ("table", "htbp")
        yield f"\\begin{{{kind}}}[{place}]\n{top}\\smallskip\n{tabulars}\\end{{{kind}}}\n"


def _widths(table: Table, page: int) -> list[int]:
    """Return the columns' widths. Long cells are wrapped further if all columns then fit side by side."""
    for widest in (*range(_WIDEST_CELL, _NARROWEST_CELL - 1, -1), _WIDEST_CELL):
        widths = [_width(table, column, widest) for column in range(len(table.header))]
        if sum(widths) + _GAP * len(widths) <= page:
            break
    return widths


def _width(table: Table, column: int, widest: int) -> int:
    """Return a column's width. A long label is wrapped, and so is a heading longer than its figures."""
    body = min(max((_length(row[column]) for row in table.rows), default=0), widest)
    words = [word for row in [table.header, *table.rows] for word in re.split(r"(?<=:)| ", row[column])]
    return max(body, *map(_length, words), min(_length(table.header[column]), 12))


def _length(text: str) -> int:
    """Estimate a text's length when it is set. Capitals and signs are wide, and so is a code point."""
    wide = sum(character.isupper() or character in "%&#+=<>" or not character.isascii() for character in text)
    return round(len(text) + 0.6 * wide + 9 * latex_text(text).count("{[}U+"))


def _fitted(cell: str, plain: str, width: int, side: str, is_heading: bool) -> str:
    if _length(plain) <= width:
        return cell
    align = r"\raggedleft" if side == "r" else r"\raggedright"
    if "$" not in plain:  # where a colon may be maths
        cell = cell.replace(":", r":\allowbreak{}")
    return rf"\parbox[{'b' if is_heading else 't'}]{{{_EM * width:.1f}em}}{{{align}\strut {cell}\strut}}"


def _column_groups(table: Table, widths: list[int], page: int) -> list[list[int]]:
    """Split the columns into even groups that fit the page, each led by those that name the rows."""
    lead = list(range(table.alignment.find("l") + 1))
    rest = list(range(len(lead), len(widths)))
    for count in range(1, len(rest) + 1):
        size = math.ceil(len(rest) / count)
        groups = [lead + rest[start : start + size] for start in range(0, len(rest), size)]
        if size == 1 or all(sum(widths[column] + _GAP for column in group) <= page for group in groups):
            return groups
    return [lead]
