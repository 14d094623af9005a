"""Writes tables that pdflatex compiles with booktabs alone, whatever their labels hold."""

import math
import unicodedata
from collections.abc import Iterator, Sequence

from hcsa_gym.study.report.markup import escaped_outside_maths, written_rows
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
_MOST_ROWS = 44


def as_latex(tables: Sequence[Table], maths: bool = False) -> str:
    """Each as a float. Columns that do not fit the page go on in a block below."""
    floats = [text for table in tables for text in _floats(table, maths)]
    return "% Needs \\usepackage{booktabs}.\n" + "\n".join(floats)


def latex_text(text: str, maths: bool = False) -> str:
    """A character that LaTeX's standard fonts lack is written as its code point."""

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


def _floats(table: Table, maths: bool) -> Iterator[str]:
    def escaped(text: str) -> str:
        return latex_text(text, maths)

    cells = written_rows(table, escaped, r"\textbf{{{}}}")
    widths = [_width(table, column) for column in range(len(table.header))]

    def line(written: Sequence[str], plain: Sequence[str], columns: list[int]) -> str:
        fitted = [
            _fitted(written[c], _length(plain[c]), widths[c], table.alignment[c], plain is table.header)
            for c in columns
        ]
        return " & ".join(fitted) + " \\\\\n"

    def tabular(columns: list[int], rows: range) -> str:
        sides = "".join(table.alignment[column] for column in columns)
        head = line([escaped(cell) for cell in table.header], table.header, columns)
        body = "".join(line(cells[row], table.rows[row], columns) for row in rows)
        rules = f"\\toprule\n{head}\\midrule\n{body}\\bottomrule\n"
        return f"\\begin{{tabular}}{{{sides}}}\n{rules}\\end{{tabular}}\n"

    starts = range(0, max(len(cells), 1), _MOST_ROWS)
    rows = [range(len(cells))[start : start + _MOST_ROWS] for start in starts]
    parts = [(columns, some_rows) for columns in _column_groups(table, widths) for some_rows in rows]
    each = max(1, _MOST_ROWS // (min(len(cells), _MOST_ROWS) + 4))
    caption = escaped(f"{table.title}. {table.note}" if table.note else table.title)
    for first in range(0, len(parts), each):
        tabulars = "\\par\\medskip\n".join(tabular(*part) for part in parts[first : first + each])
        top = "\\centering\\small\\setlength{\\tabcolsep}{4pt}\n"
        top += f"\\caption{{{'Continued.' if first else caption}}}\n\\smallskip\n"
        yield f"\\begin{{table}}[htbp]\n{top}{tabulars}\\end{{table}}\n"


def _width(table: Table, column: int) -> int:
    """A long label is wrapped, and so is a heading that is longer than its figures."""
    body = min(max((_length(row[column]) for row in table.rows), default=0), _WIDEST_CELL)
    words = [word for row in [table.header, *table.rows] for word in row[column].split()]
    return max(body, *map(_length, words), min(_length(table.header[column]), 12))


def _length(text: str) -> int:
    """When set, roughly. Capitals and signs are wide, and so is a code point."""
    wide = sum(character.isupper() or character in "%&#+=<>" or not character.isascii() for character in text)
    return round(len(text) + 0.6 * wide + 9 * latex_text(text).count("{[}U+"))


def _fitted(cell: str, length: int, width: int, side: str, is_heading: bool) -> str:
    if length <= width:
        return cell
    align = r"\raggedleft" if side == "r" else r"\raggedright"
    return rf"\parbox[{'b' if is_heading else 't'}]{{{_EM * width:.1f}em}}{{{align}\strut {cell}\strut}}"


def _column_groups(table: Table, widths: list[int]) -> list[list[int]]:
    """Groups of columns of even size that fit the page, each led by those that name the rows."""
    lead = list(range(table.alignment.find("l") + 1))
    rest = list(range(len(lead), len(widths)))
    for count in range(1, len(rest) + 1):
        size = math.ceil(len(rest) / count)
        groups = [lead + rest[start : start + size] for start in range(0, len(rest), size)]
        if size == 1 or all(sum(widths[column] + _GAP for column in group) <= _PAGE for group in groups):
            return groups
    return [lead]
