"""Commands print their tables on the terminal through this module."""

import sys

import rich.box
import rich.table
from rich.console import Console
from rich.text import Text

from hcsa_gym.study.report.markup import printable, starred
from hcsa_gym.study.report.tables import Table


def show_table(table: Table) -> None:
    """Print a table. Cells fold on a narrow terminal and are never cut; in a pipe, a row is one line."""
    shown = rich.table.Table(box=rich.box.SIMPLE_HEAD, show_edge=False, pad_edge=False, collapse_padding=True)
    for title, side in zip(table.header, table.alignment, strict=True):
        shown.add_column(_text(title), justify="right" if side == "r" else "left", overflow="fold")
    for row in starred(table):
        shown.add_row(*map(_text, row))
    console = Console(width=None if sys.stdout.isatty() else 1000)
    console.print("", _text(table.title, "bold"), shown, sep="\n")
    if table.note:
        console.print(_text(table.starred_note or table.note), soft_wrap=True)


def _text(text: str, style: str = "") -> Text:
    """Return text that is never read as markup, and holds no control code for the terminal."""
    return Text(printable(text), style=style)
