"""From bytes to text."""

import codecs

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)


def decode(raw: bytes, given: str | None, notes: list[str]) -> tuple[str, str]:
    """The text, with one kind of line end, and its encoding."""
    declared = given or _marked_encoding(raw)
    encoding = declared or "utf-8"
    try:
        text = raw.decode(encoding)
    except LookupError:
        raise ValueError(f"encoding={given!r} is unknown. Try utf-8, utf-16, cp1252 or shift_jis.") from None
    except UnicodeDecodeError as error:
        line = raw.count(b"\n", 0, error.start) + 1
        if declared or _holds_utf8(raw):
            raise ValueError(
                f"line {line} is not valid {encoding} text. Save the file as UTF-8, or give encoding=."
            ) from None
        # Any code page tells the same cells apart, so a wrong guess spoils only how names look.
        try:
            text, encoding = raw.decode("cp1252"), "cp1252"
        except UnicodeDecodeError:
            text, encoding = raw.decode("latin-1"), "latin-1"
        notes.append(
            f"Line {line} is not UTF-8, so it was read as {encoding}. If names look wrong, give encoding=."
        )
    if "\0" in text:
        raise ValueError(
            "it holds zero bytes, so it is neither text nor a format that we read. Save it as CSV, Parquet "
            "or xlsx, or give encoding=."
        )
    return text.lstrip("\ufeff").rstrip("\x1a").replace("\r\n", "\n").replace("\r", "\n"), encoding


def _marked_encoding(raw: bytes) -> str | None:
    for mark, encoding in _MARKS:
        if raw.startswith(mark):
            return encoding
    start = raw[:4000]
    even, odd = start[::2].count(0), start[1::2].count(0)
    if max(even, odd) > len(start) / 8 > 4 * min(even, odd):
        return "utf-16-be" if even > odd else "utf-16-le"
    return None


def _holds_utf8(raw: bytes) -> bool:
    """A file that mixes encodings would spell one category in two ways."""
    text = raw.decode("utf-8", "replace")
    broken = text.count("\ufffd")
    return len(text) - len(text.encode("ascii", "ignore")) - broken >= broken
