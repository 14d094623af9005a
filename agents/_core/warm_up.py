"""The first rounds settle the scale of the features, so they are kept and learned again."""

from collections.abc import Callable

import numpy as np

from agents._core.inputs import Round
from agents._core.state import Arrays, Stateful, below

_ENOUGH_ROUNDS, _ENOUGH_CONTEXTS = 8, 64


class WarmUp(Stateful):
    """A warm-up holds at most 64 rounds, and none once they are enough."""

    names_in_file = {"is_enough": "is_over"}

    def __init__(self) -> None:
        self.is_over = False
        self._rounds: list[Round] = []

    def learn(
        self, latest: Round, learn: Callable[[Round], None], restart: Callable[[list[Round]], None]
    ) -> None:
        """Learn a round. Whenever the first rounds have doubled, restart, and learn all of them again."""
        learn(latest)  # first, since it may refuse the round
        if self.is_over:
            return
        self._rounds.append(Round(*map(np.copy, latest)))  # type: ignore[arg-type]
        if len(self._rounds).bit_count() > 1:
            return
        restart(self._rounds)
        for earlier in self._rounds:
            added_arms = latest.mask.shape[1] - earlier.mask.shape[1] if latest.contexts.shape[1] == 1 else 0
            learn(earlier._replace(mask=np.pad(earlier.mask, [(0, 0), (0, max(added_arms, 0))])))
        contexts_seen = sum(earlier.contexts.shape[1] for earlier in self._rounds)
        if len(self._rounds) >= _ENOUGH_ROUNDS and contexts_seen >= _ENOUGH_CONTEXTS:
            self.is_over = True
            self._rounds = []

    def saved_arrays(self) -> Arrays:
        arrays = super().saved_arrays() | {"count": np.array(len(self._rounds))}
        for index, earlier in enumerate(self._rounds):
            arrays |= {f"{index}.{field}": array for field, array in earlier._asdict().items()}
        return arrays

    def restore_arrays(self, arrays: Arrays) -> None:
        super().restore_arrays(arrays)
        self._rounds = [Round(**below(str(index), arrays)) for index in range(arrays["count"].item())]  # type: ignore[arg-type]
