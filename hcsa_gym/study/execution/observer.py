"""The runner tells its observers what happens."""

from typing import NamedTuple

from hcsa_gym.study.execution.worker import Progress
from hcsa_gym.study.experiment.plan import Pairing


class Stage(NamedTuple):
    """A stage is either the tuning or the runs that are reported."""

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
    """An observer watches the runner and cannot change a result. Override the methods that you need."""

    def stage_started(self, stage: Stage) -> None:
        """Take note of a stage, before any of its work is done."""

    def played(self, progress: Progress) -> None:
        """Take note that a batch of seeds has come further than before."""

    def stored(self, key: str, seeds: list[int]) -> None:
        """Take note that a batch of seeds has finished, and can be read from the store."""

    def stage_ended(self) -> None:
        """Take note of a stage's end, which may be an error or an interruption."""
