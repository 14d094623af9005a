"""Cross-fitting: whatever is learned from a log is scored on rows that it has not seen."""

from collections.abc import Iterator

import numpy as np

from agents.common import Ints
from hcsa_gym.data.logs.log import Log


class Folds:
    """Iterating gives each fold's training rows and its held-out rows, both in a random order."""

    def __init__(self, log: Log, count: int, seed: int) -> None:
        rng = np.random.default_rng(seed)
        order = rng.permutation(log.table.rows)
        if log.clusters is None:
            self.held_out = np.array_split(order, min(count, len(order)))
        else:  # a cluster stays whole, so that no model is scored on users that it knows
            groups = np.array_split(rng.permutation(np.unique(log.clusters)), count)
            self.held_out = [order[np.isin(log.clusters[order], group)] for group in groups if len(group)]

    def __len__(self) -> int:
        return len(self.held_out)

    def __iter__(self) -> Iterator[tuple[Ints, Ints]]:
        for fold, rows in enumerate(self.held_out):
            yield np.concatenate(self.held_out[:fold] + self.held_out[fold + 1 :]), rows
