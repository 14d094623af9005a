"""Leakage: a feature that all but holds the reward, and so was not known before the choice."""

from collections.abc import Iterator

import numpy as np

from agents.common import Codes, Floats, brief
from hcsa_gym.data.checks.balance import sample_of
from hcsa_gym.data.features.encoding import Encoding
from hcsa_gym.data.features.features import Features
from hcsa_gym.data.options import ReadingOptions

_LEAKED = 0.7  # of the reward's variance
_FEWEST_ROWS, _FEWEST_EVENTS = 30, 5


def leaks(encoding: Encoding, features: Features, rewards: Floats, options: ReadingOptions) -> list[str]:
    """Return a note on each such column."""
    if len(rewards) < _FEWEST_ROWS:
        return []
    rows = sample_of(np.arange(len(rewards)))
    targets = list(_forms_of(rewards[rows]))
    shares: dict[str, float] = {}
    for name, groups, _ in encoding.groupings(features.subset(rows)):
        shares[name] = max([shares.get(name, 0.0), *(_explained(groups, target) for target in targets)])
    return [
        f"Column {brief(name)} nearly gives the reward away: alone, it explains {share:.0%} of it. "
        f"If it is known only after the arm is shown, give {options.setting_with('drop', name)}."
        for name, share in shares.items()
        if share >= _LEAKED
    ]


def _forms_of(rewards: Floats) -> Iterator[Floats]:
    """Yield the centred reward and, if most rows have the same, whether a row has another."""
    is_event = rewards != np.median(rewards)
    if is_event.sum() >= _FEWEST_EVENTS:
        yield rewards - rewards.mean()
        if 2 * is_event.sum() < len(rewards):
            yield is_event - is_event.mean()


def _explained(groups: Codes, centred: Floats) -> float:
    """Return the share of the variance that the groups' means explain, less what so many would by chance."""
    counts, sums = np.bincount(groups), np.bincount(groups, centred)
    left = 1 - (sums**2 / np.maximum(counts, 1)).sum() / (centred @ centred)
    spare = len(groups) - np.count_nonzero(counts)
    return float(1 - left * (len(groups) - 1) / spare) if 2 * spare >= len(groups) else 0.0
