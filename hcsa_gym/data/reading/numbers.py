"""Numbers as people write them: 1.5, 1,5, 1 234,5, $12 and 7%."""

import re
import unicodedata
from collections.abc import Iterable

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


def as_number(text: str, decimal: str) -> float | None:
    """The value under a decimal mark, or None if the text is no number."""
    plain = text.translate(_PLAIN).strip()
    if not plain.isascii() and any(map(str.isdecimal, plain)):
        plain = "".join(str(unicodedata.decimal(c, c)) for c in plain.replace("\uff0e", "."))
    if _SPACED.fullmatch(plain):
        plain = re.sub(r"[ '\u2019]", "", plain)
    if not _NUMBER[decimal].fullmatch(plain):
        return None
    return float(plain.replace(",", "") if decimal == "." else plain.replace(".", "").replace(",", "."))


def is_number(text: str) -> bool:
    """Under either decimal mark."""
    return as_number(text, ".") is not None or as_number(text, ",") is not None


def proven_mark(texts: Iterable[str]) -> str | None:
    """The decimal mark that more of the texts need. 1,234 and 1.234 prove neither."""
    lead = 0
    for text in texts:
        if "," in text or "." in text:
            lead += (as_number(text, ".") is not None) - (as_number(text, ",") is not None)
    return "." if lead > 0 else "," if lead < 0 else None
