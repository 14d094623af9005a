"""A picture of a round has a row for each arm, with its context and its mean reward."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from PIL import Image, ImageDraw

from agents.common import Bools, Floats

PLAYED, BEST = (230, 120, 0), (0, 130, 70)
_ON_OFFER, _NOT_ON_OFFER = (150, 150, 150), (228, 228, 228)
# In pixels.
_SIDE, _TOP, _BOTTOM, _LINE = 256, 58, 252, 13
_CONTEXTS, _BARS = (24, 148), (166, 252)


class Played(NamedTuple):
    """This is what a round's choice came to."""

    arm: int
    means: Floats
    offered: Bools
    regret: float
    total_regret: float


def picture(contexts: Floats, round: int, played: Played | None = None) -> NDArray[np.uint8]:
    """Draw a round, before or after it is played."""
    image = Image.new("RGB", (_SIDE, _SIDE), "white")
    pen = ImageDraw.Draw(image)
    rows = np.atleast_2d(contexts)
    image.paste(_heat_map(rows), (_CONTEXTS[0], _TOP))
    pen.rectangle((_CONTEXTS[0] - 1, _TOP - 1, _CONTEXTS[1], _BOTTOM), outline=_ON_OFFER)
    pen.text((_CONTEXTS[0], _TOP - _LINE - 1), "Contexts" if contexts.ndim > 1 else "Context", "black")
    if played is None:
        pen.text((4, 2), f"Round {round:,}, not yet played", "black")
    else:
        _draw_choice(pen, round, played)
    if played or contexts.ndim > 1:
        _number_arms(pen, len(played.means) if played else len(rows), is_beside_contexts=contexts.ndim > 1)
    return np.array(image)


def _heat_map(rows: Floats) -> Image.Image:
    """Positive entries are red, negative ones blue, and zero is white."""
    shades = rows / (np.abs(rows).max() or 1)
    faded = np.stack([np.maximum(-shades, 0), np.abs(shades), np.maximum(shades, 0)], axis=-1)
    cells = Image.fromarray((255 * (1 - faded)).astype(np.uint8))
    return cells.resize((_CONTEXTS[1] - _CONTEXTS[0], _BOTTOM - _TOP), Image.Resampling.NEAREST)


def _draw_choice(pen: ImageDraw.ImageDraw, round: int, played: Played) -> None:
    means = np.nan_to_num(played.means)
    best = int(np.where(played.offered, means, -np.inf).argmax())
    if played.offered[played.arm] and means[played.arm] == means[best]:
        best = played.arm
    pen.text((4, 2), f"Round {round:,}", "black")
    pen.text((4, 2 + _LINE), f"Played arm:  {played.arm}", PLAYED)
    pen.text((_SIDE // 2, 2 + _LINE), f"Best arm:  {best}", BEST)
    pen.text((4, 2 + 2 * _LINE), f"Regret:  {played.regret:.3g}", "black")
    pen.text((_SIDE // 2, 2 + 2 * _LINE), f"So far:  {played.total_regret:,.2f}", "black")
    pen.text((_BARS[0], _TOP - _LINE - 1), "Mean rewards", "black")
    low, high = min(means.min(), 0), max(means.max(), 0)
    zero, *ends = np.interp([0, *means], (low, high if high > low else 1), _BARS)
    height = (_BOTTOM - _TOP) / len(means)
    colours = [_ON_OFFER if is_offered else _NOT_ON_OFFER for is_offered in played.offered]
    for arm, colour in [*enumerate(colours), (best, BEST)]:  # last, so that thin bars do not cover it
        top = _TOP + (arm + 0.2) * height
        pen.rectangle((min(zero, ends[arm]), top, max(zero, ends[arm]), top + 0.6 * height), colour)
    top = _TOP + played.arm * height
    pen.rectangle((_BARS[0] - 2, top, _BARS[1] + 2, top + height), outline=PLAYED, width=2)


def _number_arms(pen: ImageDraw.ImageDraw, n_arms: int, is_beside_contexts: bool) -> None:
    height = (_BOTTOM - _TOP) / n_arms
    right = (_CONTEXTS[0] if is_beside_contexts else _BARS[0]) - 3
    for arm in range(0, n_arms, int(np.ceil((_LINE - 3) / height))):
        pen.text((right - pen.textlength(str(arm)), _TOP + (arm + 0.5) * height - 6), str(arm), "black")
