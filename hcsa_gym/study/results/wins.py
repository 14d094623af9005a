"""How often one agent clearly beats another, as in the bake-off of Bietti, Agarwal and Langford (2021)."""

from collections.abc import Sequence

import numpy as np

from agents.common import Ints
from hcsa_gym.study.results.series import Series
from hcsa_gym.study.results.summary import EnvEntry, differences_of


def count_wins(envs: Sequence[EnvEntry], series: Sequence[Series]) -> Ints:
    """Entry (i, j) counts the envs on which series i is clearly better than j, by the rankings' test."""
    wins = np.zeros((len(series), len(series)), np.int64)
    for env in envs:
        present = [index for index, line in enumerate(series) if env.label in line.outcomes]
        for (first, second), gap in differences_of([series[i].outcomes[env.label] for i in present]).items():
            if gap.is_clear:
                winner, loser = (first, second) if gap.mean > 0 else (second, first)
                wins[present[winner], present[loser]] += 1
    return wins
