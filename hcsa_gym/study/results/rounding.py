"""Settings as a reader wants them: 0.0316, not 0.03162277660168379."""

import re
from collections.abc import Mapping, Sequence

from agents.common import clipped
from hcsa_gym.choices.syntax import as_text

_TYPED_DIGITS = 6  # a number with no more was probably typed, and stays as it is


def rounded_settings(group: Sequence[Mapping[str, object]]) -> list[list[str]]:
    """``key=value`` for each member's settings, with as few digits as keep different values apart."""
    shown = {}
    for key in dict.fromkeys(key for settings in group for key in settings):
        values = {as_text(settings[key]): settings[key] for settings in group if key in settings}
        shown[key] = dict(zip(values, rounded_values(list(values.values())), strict=True))
    return [[f"{key}={shown[key][as_text(value)]}" for key, value in settings.items()] for settings in group]


def rounded_values(values: Sequence[object]) -> list[str]:
    """The same for different values of one setting."""
    for digits in range(3, 18):
        texts = [_rounded(value, digits) for value in values]
        if len(set(texts)) == len(texts):
            break
    short = [clipped(text, 64) for text in texts]
    return short if len(set(short)) == len(short) else [f"{text} #{n}" for n, text in enumerate(short, 1)]


def _rounded(value: object, digits: int) -> str:
    def shorter(match: re.Match[str]) -> str:
        if len((match[1] + match[2]).strip("0")) <= _TYPED_DIGITS:
            return match[0]
        nines = len(match[2]) - len(match[2].lstrip("9")) if match[1] == "0" else 0  # 0.9997 is not 1
        return as_text(float(f"{float(match[0]):.{max(digits + min(nines, 6), len(match[1]))}g}"))

    return value if isinstance(value, str) else re.sub(r"(\d+)\.(\d+)(e[+-]?\d+)?", shorter, as_text(value))
