"""How well the rounds played cover the arms, beside what uniform play would have gathered."""

import numpy as np

from agents._core.algebra import add_outer
from agents._core.state import Arrays
from agents.common import Bools, Floats, Ints, kernel
from agents.models.evidence import EvidenceRidge
from agents.models.gram import Gram

_TINY = 1e-150  # a zero context has no width


class CoveredRidge(EvidenceRidge):
    """``offered`` is the matrix of uniform play, with the same penalty, as of the latest refit.

    It has one block for all arms until a mask tells them apart.
    """

    attributes_in_file = ["offered"]

    def setup(self) -> None:
        super().setup()
        self.offered = Gram().built_for(self.blueprint.with_layout(per_arm=False))

    def learn_round(self, contexts: Floats, arms: Ints, rewards: Floats, mask: Bools) -> None:
        self.learn_from_offer(contexts, mask, contexts, arms, rewards)

    def learn_from_offer(
        self, offer: Floats, mask: Bools, contexts: Floats, arms: Ints, rewards: Floats
    ) -> None:
        """Learn a round and its offer. The context played need not be among those on offer."""
        is_due = self._add_round(contexts, arms, rewards)
        if self.offered.blocks < self.blocks and not mask.all():
            self._split_blocks()
        _add_offer(self.offered.gram, offer, mask, np.empty(mask.shape[1]))
        if is_due:
            self.offered.solve(self._refit(self.offered.gram))

    def fade(self, discount: float) -> None:
        super().fade(discount)
        self.offered.fade(discount)

    def offered_widths(self, contexts: Floats) -> Floats:
        """Return the width u of uniform play for each learner and arm, or one for all arms."""
        return self.offered.predict_for(np.arange(self.learners), self._inputs.contexts(contexts))[1]

    def restore_arrays(self, arrays: Arrays) -> None:
        if arrays["offered.gram"].shape != self.offered.gram.shape:
            self._split_blocks()
        super().restore_arrays(arrays)

    def prepare_to_take_over(self, narrower: "CoveredRidge") -> Arrays:
        """Split the matrix by arm, since the new arms have never been on offer and cannot share it."""
        self._split_blocks()
        if narrower.offered.blocks > 1:
            return {}
        self.offered.gram[:, : narrower.blocks] = narrower.offered.gram
        self.offered.root[:, : narrower.blocks] = narrower.offered.root
        return {f"offered.{name}": array for name, array in self.offered.saved_arrays().items()}

    def _split_blocks(self) -> None:
        shared = self.offered
        self.offered = Gram().built_for(self.blueprint)
        self.offered.gram[:], self.offered.root[:] = shared.gram, shared.root


def shortfall(widths: Floats, offered_widths: Floats) -> Floats:
    """Return log+(w^2 / u^2), which is how far the rounds played lag behind uniform play on each arm."""
    return 2 * np.log(np.maximum(widths / (offered_widths + _TINY), 1))


@kernel
def _add_offer(gram: Floats, contexts: Floats, mask: Bools, shares: Floats) -> None:
    for n in range(len(mask)):
        available = 0
        for arm in range(len(shares)):
            available += mask[n, arm]
        for arm in range(len(shares)):
            shares[arm] = mask[n, arm] / available
        for block in range(gram.shape[1]):
            add_outer(gram[n, block], contexts[n], shares[block:])
