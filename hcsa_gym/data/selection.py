"""Which columns a setting means: names, indices, ranges and patterns."""

import contextlib
import fnmatch
import itertools
import json
import re
from collections.abc import Sequence
from os.path import commonprefix

import numpy as np

from agents.common import brief, some, unknown
from hcsa_gym.data.spelling import UNKNOWN, indices_among, tidy

ROW_NUMBERS = ("column 0", "Unnamed: 0")  # what a saved pandas index is called
_MOST_ITEMS = 10_000
_WORD_START = re.compile(r"^|(?<=[\W_])|(?<=[^\W\d_])(?=\d)|(?<=[a-z])(?=[A-Z])")


def listed(value: object, whole: Sequence[str] = ()) -> list[object]:
    """Return a setting's items. Text is a JSON list or is split at commas, unless it is in ``whole``."""
    if value is None:
        return []
    if isinstance(value, str) and value not in whole:
        with contextlib.suppress(ValueError, RecursionError):
            if value.startswith("["):
                return [item if np.isscalar(item) else brief(item) for item in json.loads(value)]
        return [item.strip() for item in value.removeprefix("[").removesuffix("]").split(",")]
    if np.iterable(value) and not isinstance(value, str):
        return list(itertools.islice(value, _MOST_ITEMS))
    return [value]


def find_column(option: str, wanted: object, names: Sequence[str]) -> int:
    """Return the index of one column. Text is a name if a column has it, and otherwise an index."""
    text = tidy(str(wanted))
    if text not in names:
        text = next((name for name in names if name.casefold() == text.casefold()), text)
    is_index = isinstance(wanted, int | np.integer) and not isinstance(wanted, bool)
    if is_index and text in names and 0 <= int(text) < len(names) and names[int(text)] != text:
        raise ValueError(
            f"{option}={text} is one column's name and another's index. Give {option}={text!r} for the "
            f"name, or {option}={int(text) - len(names)} for the index."
        )
    if text in names and not (is_index and -len(names) <= int(text) < len(names)):
        indices = [index for index, name in enumerate(names) if name == text]
        if len(indices) > 1:
            raise ValueError(f"columns {indices} are all named {text!r}. Give {option}= as an index.")
        return indices[0]
    if not text.removeprefix("-").isdecimal():
        raise ValueError(f"{option}=: " + unknown("column", text, names) + " An index from 0 works too.")
    if not -len(names) <= int(text) < len(names):
        raise ValueError(f"{option}={text} is out of range: the columns count from 0 to {len(names) - 1}.")
    return int(text) % len(names)


def find_columns(option: str, wanted: object, names: Sequence[str]) -> list[int]:
    """Return the indices of some columns, ranges such as ``3-8``, or patterns such as ``tag_*``."""
    found = [index for item in listed(wanted, names) for index in _columns_of(option, item, names)]
    return list(dict.fromkeys(found))


def has_columns(wanted: object, names: Sequence[str]) -> bool:
    """Return whether a setting names or matches any of these columns. An index does not count."""
    patterns = [_pattern(tidy(str(item))) for item in listed(wanted, names)]
    return any(pattern.match(name) for pattern in patterns for name in names)


def is_nameless(header: Sequence[str]) -> bool:
    """Return whether a reader or pandas made the names up, since the file had none."""
    return all(name in (f"column {index}", str(index)) for index, name in enumerate(header))


def words_in(name: str) -> list[str]:
    """Return the words of a name such as userId or Book-Rating, in lower case."""
    return re.findall(r"[^\W_]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name[:200]).lower())


def _pattern(text: str) -> re.Pattern[str]:
    return re.compile(fnmatch.translate(text.replace("[", "[[]")), re.IGNORECASE)


def _columns_of(option: str, item: object, names: Sequence[str]) -> Sequence[int]:
    if isinstance(item, slice):
        return range(len(names))[item]
    text = tidy(str(item))
    if not isinstance(item, str) or _is_column(text, names):
        return [find_column(option, item, names)]
    if "*" in text or "?" in text:
        pattern = _pattern(text)
        if matches := [index for index, name in enumerate(names) if pattern.match(name)]:
            return matches
    if re.fullmatch(r"(-?\d+)?:-?\d+", text):
        raise ValueError(
            f"{option}={text} may or may not include its end. Write first..last, with both included."
        )
    for mark in re.finditer(r"\.\.|:|(?<=.)-", text[:200]):
        first, last = text[: mark.start()].strip(), text[mark.end() :].strip()
        if (first or last) and all(not end or _is_column(end, names) for end in (first, last)):
            start = find_column(option, first, names) if first else 0
            stop = find_column(option, last, names) if last else len(names) - 1
            if start > stop:
                raise ValueError(f"{option}={text} runs backwards. Write {last}..{first}.")
            return range(start, stop + 1)
    return [find_column(option, item, names)]


def _is_column(text: str, names: Sequence[str]) -> bool:
    return text.removeprefix("-").isdecimal() or text.casefold() in map(str.casefold, names)


def arms_of_columns(names: Sequence[str], arms: list[str]) -> list[int]:
    """Return the arm of each of some columns such as ``chance_bus`` and ``chance_bike``, or UNKNOWN.

    Where all arms have a column, those may also be numbered from 0, in the order of the arms.
    """
    labels = _without_shared_words(names)
    readings = [indices_among(cut, arms).tolist() for cut in labels]
    found = min(readings, key=lambda found: found.count(UNKNOWN))
    if UNKNOWN in found:  # as columns' names are matched in any case
        folded = [arm.casefold() for arm in arms]
        again = (indices_among([label.casefold() for label in cut], folded).tolist() for cut in labels)
        found = min([found, *again], key=lambda found: found.count(UNKNOWN))
    numbered = [str(arm) for arm in range(len(arms))]
    if UNKNOWN in found and numbered in labels:
        return list(range(len(arms)))
    if set(found) == {UNKNOWN}:  # the arms may be columns too, such as pay_bus and pay_bike
        for own, theirs in itertools.product(labels, _without_shared_words(arms)):
            if sorted(own) == sorted(set(theirs)):
                return list(map(theirs.index, own))
    known = [arm for arm in found if arm != UNKNOWN]
    if len(set(known)) < len(known):
        raise ValueError(f"of the columns {some(names)}, two belong to one arm. Keep one for each.")
    return list(found)


def _without_shared_words(names: Sequence[str]) -> list[list[str]]:
    """Return each way to cut off words with which all names start or end, from the least cut."""
    shared_start, shared_end = _shared_start(names), _shared_start([name[::-1] for name in names])[::-1]
    starts = [mark.start() for mark in _WORD_START.finditer(names[0]) if mark.start() <= len(shared_start)]
    ends = [0, *(len(shared_end) - mark.start() for mark in re.finditer(r"[\W_]", shared_end))]
    cuts = sorted(itertools.product(starts, ends), key=sum)
    return [[name[start : len(name) - end] for name in names] for start, end in cuts]


def _shared_start(names: Sequence[str]) -> str:
    return commonprefix(names)  # noqa: RUF071
