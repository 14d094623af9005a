"""What the runner tells those who watch it."""

from typing import NamedTuple

from hcsa_gym.execution.worker import News
from hcsa_gym.experiment.plan import Pairing


class Stage(NamedTuple):
    """The tuning, or the runs that are reported."""

    is_tuning: bool
    pairings: list[Pairing]
    seeds: list[int]
    missing: dict[str, list[int]]  # by key, the seeds that are not stored yet


class Observer:
    """Override what you need. An observer cannot change a result."""

    def stage_started(self, stage: Stage) -> None:
        """Before any of its work."""

    def played(self, news: News) -> None:
        """A batch of seeds has come further than before."""

    def stored(self, key: str, seeds: list[int]) -> None:
        """A batch of seeds has finished, and can be read from the store."""

    def stage_ended(self) -> None:
        """Also after an error or an interruption."""
