"""The ways in which one name, one number or one truth can be written."""

import contextlib
import datetime
import functools
import re
import unicodedata
from collections.abc import Hashable, Iterable, Sequence
from decimal import Decimal

import numpy as np
from numpy.typing import NDArray

from agents.common import brief

LARGEST_EXACT_INTEGER = 2**53  # for a float
BLANKS = ("", "?")
NO_VALUE = (*BLANKS, r"\N")  # as MySQL and PostgreSQL write NULL
# In a column of text these may be real values, such as NA for North America.
NO_NUMBER = (*map(str.lower, NO_VALUE), "na", "n/a", "#n/a", "nan", "null", "none", "<na>")

_PLAIN = str.maketrans({"\u2212": "-"} | dict.fromkeys("$€£¥%\u00a0\u202f"))
_SPACED = re.compile(r"[+-]?\d{1,3}([ '\u2019]\d{3})+([.,]\d*)?")
_NUMBER = {
    mark: re.compile(
        rf"[+-]?((\d+|[1-9]\d{{0,2}}(\{other}\d{{3}})+)(\{mark}\d*)?|\{mark}\d+)([eE][+-]?\d+)?|[+-]?inf(inity)?",
        re.ASCII | re.IGNORECASE,
    )
    for mark, other in (".,", ",.")
}
_FORMULA = r"'*[=+\-@\t\r]"  # with any apostrophes of its own, so that taking one off gives it back
SPREADSHEET_GUARD = re.compile(f"^'(?={_FORMULA})")
_PLAIN_NUMBER = re.compile(r"[$€£¥]?(?P<digits>[+-]?(?:\d+\.?\d*|\.\d+)) ?(?:(?P<percent>%)|[$€£¥])?")
_DATE, _TIME = re.compile(r"\d{4}-\d\d-\d\d"), re.compile(r"\d\d:\d\d")
_FLAGS = dict.fromkeys(("1", "true", "yes", "y"), True) | dict.fromkeys(("0", "false", "no", "n"), False)
UNKNOWN = -1


def as_number(text: str, decimal: str) -> float | None:
    """Return the value under a decimal mark, or None if the text is no number."""
    plain = text.translate(_PLAIN).strip()
    if not plain.isascii() and any(map(str.isdecimal, plain)):
        plain = "".join(str(unicodedata.decimal(c, c)) for c in plain.replace("\uff0e", "."))
    if _SPACED.fullmatch(plain):
        plain = re.sub(r"[ '\u2019]", "", plain)
    if not _NUMBER[decimal].fullmatch(plain):
        return None
    return float(plain.replace(",", "") if decimal == "." else plain.replace(".", "").replace(",", "."))


def is_number(text: str) -> bool:
    """Return whether the text is a number under either decimal mark."""
    return as_number(text, ".") is not None or as_number(text, ",") is not None


def proven_mark(texts: Iterable[str]) -> str | None:
    """Return the decimal mark that more of the texts need. 1,234 and 1.234 prove neither."""
    lead = 0
    for text in texts:
        if "," in text or "." in text:
            lead += (as_number(text, ".") is not None) - (as_number(text, ",") is not None)
    if not lead:
        return None
    return "." if lead > 0 else ","


def as_flag(text: str) -> bool | None:
    """Return the truth of a text such as 1, 0.0, true or no, or None if it is no flag."""
    return _FLAGS.get(re.sub(r"(?<=\d)[.,]0+$", "", text.lower()))


def tidy(text: str) -> str:
    """Return the text without padding, and with one spelling for each gap and each accented letter."""
    return unicodedata.normalize("NFC", " ".join(text.replace("\ufeff", "").replace("\u200b", "").split()))


def near_twins(names: Sequence[str]) -> str | None:
    """Describe the first two names that differ only in case, accents, width, gaps or stray punctuation."""
    seen: dict[str, str] = {}
    for name in names:
        twin = seen.setdefault(_skeleton(name), name)
        if twin != name:
            how = "case" if twin.casefold() == name.casefold() else "how they are written"
            return f"{brief(twin)} and {brief(name)} differ only in {how}"
    return None


def _skeleton(name: str) -> str:
    """Strip a name of all but the signs that carry meaning: A+ is not A-, nor <=50K >50K, nor 3.1 31."""
    letters = unicodedata.normalize("NFKD", name).casefold()
    bare = "".join(c for c in letters if unicodedata.category(c) != "Cf" and not "\u0300" <= c <= "\u036f")
    trimmed = re.sub(r"^['\"\u2018\u201c ]+|[.,;:!?'\"\u2019\u201d\u3002 ]+$", "", bare[:500])
    return re.sub(r"(?<=\w)[ _-](?=[^\W\d])|(?<=[^\W\d])[ _](?=\w)", "", trimmed) or name


def spreadsheet_safe(text: str) -> str:
    """Text that a spreadsheet would run as a formula gets a leading apostrophe."""
    return "'" + text if re.match(_FORMULA, text) else text


def csv_cell(value: object) -> object:
    """Return a user's value as it can safely be written again. A number such as -3 is no formula."""
    return spreadsheet_safe(value) if isinstance(value, str) and not is_number(value) else value


def unguarded(text: str) -> str:
    """Take off the apostrophe that ``spreadsheet_safe`` has put on."""
    return SPREADSHEET_GUARD.sub("", text)


def indices_among(texts: Sequence[str], names: Sequence[str]) -> NDArray[np.int32]:
    """Return each text's index in the names, or UNKNOWN. One that is not there is sought by its value."""
    return np.array(list(map(IndexFinder(names).index, texts)), dtype=np.int32)


def spell_the_same(first: str, second: str) -> bool:
    """Return whether two texts are spellings of one thing, as 1 and 1.0 are."""
    return first == second or _value(first) == _value(second)


def first_repeat(texts: Sequence[str], names: Sequence[str]) -> int | None:
    """Return the index of the first text that spells one of the names, or an earlier text."""
    seen = set(map(_value, names))
    for index, value in enumerate(map(_value, texts)):
        if value in seen:
            return index
        seen.add(value)
    return None


class IndexFinder:
    """Finds the index of one text after another, as ``indices_among`` does."""

    def __init__(self, names: Sequence[str]) -> None:
        self._names, self._exact = names, {name: index for index, name in enumerate(names)}

    def index(self, text: str) -> int:
        return self._exact[text] if text in self._exact else self._by_value.get(_value(text), UNKNOWN)

    @functools.cached_property
    def _by_value(self) -> dict[Hashable, int]:
        by_value: dict[Hashable, int] = {}
        for index, value in enumerate(map(_value, self._names)):
            by_value[value] = UNKNOWN if value in by_value else index
        return by_value


def _value(text: str) -> Hashable:
    """Return what all spellings of one thing share: 1, 1.0 and true; 10% and 0.1; a day and its midnight."""
    if text.lower() in ("true", "false"):
        return Decimal(text.lower() == "true")
    if number := _PLAIN_NUMBER.fullmatch(text):
        return Decimal(number["digits"] + ("e-2" if number["percent"] else ""))
    with contextlib.suppress(ValueError):
        if _DATE.match(text):
            return datetime.datetime.fromisoformat(text)
        if _TIME.match(text):
            return datetime.time.fromisoformat(text)
    return unguarded(text)
