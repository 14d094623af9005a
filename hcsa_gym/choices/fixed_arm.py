"""``arm:NAME`` as a rival to the agents."""

from typing import Any

import numpy as np

from agents.common import Floats, single_spaces, unknown
from hcsa_gym.data.features.rounds import form_of
from hcsa_gym.data.spelling import UNKNOWN, indices_among
from hcsa_gym.loop.adapter import Mask


class FixedArm:
    """Always plays one arm. Where that is not on offer, it draws among those that are."""

    def __init__(self, env: Any, seed: int, arm: str) -> None:
        encoding = getattr(env.unwrapped, "table_encoding", None)
        if encoding is not None and form_of(encoding).arms_are_rows:
            raise ValueError("here an arm is only a position among a round's candidates, so none is fixed")
        numbers = list(map(str, range(single_spaces(env)[1].n)))
        names = getattr(env.unwrapped, "arm_names", None) or numbers
        self._arm, self._n_arms = int(indices_among([arm.strip()], names)[0]), len(names)
        if self._arm == UNKNOWN:
            raise ValueError(unknown("arm", arm, names))
        self._rng = np.random.default_rng(seed)

    def act(self, contexts: Floats, mask: Mask = None) -> int:
        if mask is None or mask[self._arm]:
            return self._arm
        return int(self._rng.choice(np.flatnonzero(mask)))

    def probabilities(self, contexts: Floats, mask: Mask = None) -> Floats:
        if mask is None or mask[self._arm]:
            return 1.0 * (np.arange(self._n_arms) == self._arm)
        return np.asarray(mask / np.sum(mask))

    def update(self, contexts: Floats, arm: int, reward: float, mask: Mask = None) -> None:
        pass
