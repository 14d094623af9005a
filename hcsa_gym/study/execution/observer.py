"""What the runner tells those who watch it."""

from typing import NamedTuple

from hcsa_gym.study.execution.worker import Progress
from hcsa_gym.study.experiment.plan import Pairing


class Stage(NamedTuple):
    """The tuning, or the runs that are reported."""

    is_tuning: bool
    pairings: list[Pairing]
    seeds: list[int]
    missing: dict[str, list[int]]  # by key, the seeds that are not stored yet
    seconds: float  # a rough guess at the processor time that those take

    @property
    def rounds(self) -> int:
        """Return the number of rounds that are still to be played."""
        horizons = {pairing.key: pairing.env.horizon for pairing in self.pairings}
        return sum(horizons[key] * len(seeds) for key, seeds in self.missing.items())


class Observer:
    """Override what you need. An observer cannot change a result."""

    def stage_started(self, stage: Stage) -> None:
        """Before any of its work."""

    def played(self, progress: Progress) -> None:
        """A batch of seeds has come further than before."""

    def stored(self, key: str, seeds: list[int]) -> None:
        """A batch of seeds has finished, and can be read from the store."""

    def stage_ended(self) -> None:
        """Also after an error or an interruption."""
