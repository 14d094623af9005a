"""This Markdown extension adds the generated entries and turns formulae into MathML."""

import html
import re

from latex2mathml.converter import convert
from markdown import Extension, Markdown
from markdown.postprocessors import Postprocessor
from markdown.preprocessors import Preprocessor
from overviews import with_entries

# TeX sets a function's name apart from its neighbours, and MathML does not.
_SPACE_BY_A_FUNCTION = re.compile(r"(?<=[\w}]) (?=\\(?:log|sin|cos))|(?<=\\log) ")
_FORMULA = re.compile(r'<(span|div) class="arithmatex">\\.(.*?)\\.</\1>', re.DOTALL)
_FIRST, _LAST = 100, 0  # priorities


class _Entries(Preprocessor):
    def run(self, lines: list[str]) -> list[str]:
        return with_entries("\n".join(lines)).split("\n")


class _Formulae(Postprocessor):
    """Browsers draw MathML themselves, so a formula needs no script and no font of ours."""

    def run(self, text: str) -> str:
        return _FORMULA.sub(_as_mathml, text)


def _as_mathml(found: re.Match[str]) -> str:
    latex = _SPACE_BY_A_FUNCTION.sub(r"\\,", html.unescape(found[2]))
    return convert(latex, display="block" if found[1] == "div" else "inline")


class Manual(Extension):
    """mkdocs.yml names this class."""

    def extendMarkdown(self, md: Markdown) -> None:
        md.preprocessors.register(_Entries(md), "entries", _FIRST)
        md.postprocessors.register(_Formulae(md), "formulae", _LAST)
