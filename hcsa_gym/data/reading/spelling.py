"""The ways in which one name can be written."""

import contextlib
import datetime
import functools
import re
import unicodedata
from collections.abc import Hashable, Sequence
from decimal import Decimal
from typing import Any

import numpy as np
from numpy.typing import NDArray

from agents.common import brief
from hcsa_gym.data.reading.numbers import is_number

_FORMULA = r"'*[=+\-@\t\r]"  # with any apostrophes of its own, so that taking one off gives it back
SPREADSHEET_GUARD = re.compile(f"^'(?={_FORMULA})")
_PLAIN_NUMBER = re.compile(r"[$€£¥]?(?P<digits>[+-]?(?:\d+\.?\d*|\.\d+)) ?(?:(?P<percent>%)|[$€£¥])?")
_DATE, _TIME = re.compile(r"\d{4}-\d\d-\d\d"), re.compile(r"\d\d:\d\d")
UNKNOWN = -1


def tidy(text: str) -> str:
    """Without padding, and with one spelling for each gap and each accented letter."""
    return unicodedata.normalize("NFC", " ".join(text.replace("\ufeff", "").replace("\u200b", "").split()))


def near_twins(names: Sequence[str]) -> str | None:
    """Words for the first two names that differ only in case, accents, width, gaps or stray punctuation."""
    seen: dict[str, str] = {}
    for name in names:
        twin = seen.setdefault(_skeleton(name), name)
        if twin != name:
            how = "case" if twin.casefold() == name.casefold() else "how they are written"
            return f"{brief(twin)} and {brief(name)} differ only in {how}"
    return None


def _skeleton(name: str) -> str:
    """Signs that carry meaning stay: A+ is not A-, nor <=50K >50K, nor 3.1 31."""
    letters = unicodedata.normalize("NFKD", name).casefold()
    bare = "".join(c for c in letters if unicodedata.category(c) != "Cf" and not "\u0300" <= c <= "\u036f")
    trimmed = re.sub(r"^['\"\u2018\u201c ]+|[.,;:!?'\"\u2019\u201d\u3002 ]+$", "", bare[:500])
    return re.sub(r"(?<=\w)[ _-](?=[^\W\d])|(?<=[^\W\d])[ _](?=\w)", "", trimmed) or name


def spreadsheet_safe(text: str) -> str:
    """Text that a spreadsheet would run as a formula gets a leading apostrophe."""
    return "'" + text if re.match(_FORMULA, text) else text


def csv_cell(value: Any) -> Any:
    """A user's value, to be written again. A number such as -3 is no formula."""
    return spreadsheet_safe(value) if isinstance(value, str) and not is_number(value) else value


def unguarded(text: str) -> str:
    """The inverse of ``spreadsheet_safe``."""
    return SPREADSHEET_GUARD.sub("", text)


def indices_among(texts: Sequence[str], names: Sequence[str]) -> NDArray[np.int32]:
    """Each text's index in the names, or UNKNOWN. One that is not there is sought by its value."""
    return np.array(list(map(IndexFinder(names).index, texts)), dtype=np.int32)


def first_repeat(texts: Sequence[str], names: Sequence[str]) -> int | None:
    """Return the index of the first text that spells one of the names, or an earlier text."""
    seen = set(map(_value, names))
    for index, value in enumerate(map(_value, texts)):
        if value in seen:
            return index
        seen.add(value)
    return None


class IndexFinder:
    """The same for one text after another."""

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
    """Equal for each spelling of one thing: 1, 1.0 and true; 10% and 0.1; a day and its midnight."""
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
