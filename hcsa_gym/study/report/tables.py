"""A table's cells are formatted once for people, and each writer then escapes them."""

import math
from typing import NamedTuple


class Table(NamedTuple):
    """A table holds its cells as plain text."""

    title: str
    header: list[str]
    rows: list[list[str]]
    alignment: str  # l or r for each column
    note: str = ""
    bold: frozenset[tuple[int, int]] = frozenset()  # rows and columns
    details: tuple[int, ...] = ()  # columns that a narrow screen does without
    starred_note: str = ""  # replaces the note where stars stand for bold type


def number(value: float, like: float | None = None) -> str:
    """Write a number with as many decimals as suit the size of ``like``."""
    if math.isnan(value):
        return "-"
    size = abs(value if like is None else like)
    if 0 < size < 1e-4 or size >= 1e12:
        return f"{value:.3g}"
    if 0 < size < 0.1:
        return f"{value:,.{2 - math.floor(math.log10(size))}f}"  # three significant digits
    if size >= 1000:
        return f"{value:,.0f}"
    return f"{value:,.1f}" if size >= 10 else f"{value:,.2f}"


def rate_size(mean: float) -> float:
    """Return the ``like`` for a mean reward. Rival policies often differ only in the third digit."""
    return mean / 10 if abs(mean) >= 0.1 else mean


def interval(low: float, high: float, like: float | None = None) -> str:
    """Write both ends of an interval, or a dash where there is none."""
    return "-" if math.isnan(low) else f"{number(low, like)} to {number(high, like)}"


def plus_minus(mean: float, high: float, like: float | None = None) -> str:
    """Write a mean with half the width of its interval, where there is one."""
    like = mean if like is None else like
    half = abs(high - mean)  # rounding can put the end of an empty interval just below its mean
    return number(mean, like) + ("" if math.isnan(half) else f" ± {number(half, like)}")
