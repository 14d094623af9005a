"""A user's text in a figure: plain, unless maths was asked for."""

import textwrap
import warnings
from collections.abc import Iterable
from typing import TypedDict

import matplotlib as mpl
from matplotlib.font_manager import FontProperties
from matplotlib.mathtext import MathTextParser
from matplotlib.text import Text
from matplotlib.textpath import text_to_path

from agents.common import brief
from hcsa_gym.study.report.latex import latex_text
from hcsa_gym.study.report.markup import printable


class _Keywords(TypedDict, total=False):
    parse_math: bool


Lettered = tuple[str, _Keywords]  # a text, and the keywords with which to draw it


def lettered(text: str, maths: bool, width: int) -> Lettered:
    """The text, wrapped at spaces, and the keywords with which to draw it."""
    maths = maths and "$" in text and _is_valid(text)
    text = printable(text)
    if not maths:
        text = " ".join(_split_at_colons(word, width) for word in text.split(" "))
        text = textwrap.fill(text, width, break_long_words=len(text) > 2 * width, break_on_hyphens=False)
    if mpl.rcParams["text.usetex"]:
        return "\n".join(latex_text(line, maths) for line in text.split("\n")), {}
    return text, {"parse_math": maths}


def _split_at_colons(word: str, width: int) -> str:
    """An agent with many settings is one long word. A space lets the line break between two of them."""
    if len(word) <= 1.5 * width:
        return word
    lines = textwrap.wrap(word.replace(":", ": "), width, break_long_words=False, break_on_hyphens=False)
    return " ".join(line.replace(": ", ":") for line in lines)


def apply_keywords(drawn: Iterable[Text], texts: Iterable[Lettered]) -> None:
    """Give each drawn text the keywords of its lettered one."""
    for shown, (_, keywords) in zip(drawn, texts, strict=True):
        shown.set(**keywords)


def widest(texts: Iterable[Lettered]) -> float:
    """The width in ems of the widest of some lettered texts."""
    font = FontProperties(size=10)
    lines = [
        (line, keywords.get("parse_math", False)) for text, keywords in texts for line in text.split("\n")
    ]
    sizes = [text_to_path.get_text_width_height_descent(line or " ", font, maths) for line, maths in lines]
    return max(width for width, _, _ in sizes) / 10


def _is_valid(text: str) -> bool:
    try:
        if not mpl.rcParams["text.usetex"]:
            MathTextParser("path").parse(text)
    except (ValueError, RecursionError):
        warnings.warn(f"The maths in {brief(text)} cannot be drawn, so it is shown as text.", stacklevel=2)
        return False
    return True
