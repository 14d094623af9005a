"""Results as users meet them."""

from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

from hcsa_gym.results.findings import Findings
from hcsa_gym.results.store import Store
from hcsa_gym.results.summary import COLUMNS
from hcsa_gym.trace import Trace

if TYPE_CHECKING:
    from pandas import DataFrame


class Results:
    """The results of ``compare``. Traces are read from the folder when they are asked for."""

    def __init__(self, findings: Findings) -> None:
        self._findings = findings
        self.seeds, self.tuning_seeds = findings.seeds, findings.tuning_seeds
        self.failures = findings.failures

    @property
    def path(self) -> Path:
        return self._findings.folder

    def summary(self) -> "DataFrame":
        """One row a configuration, best first on each env. docs/results.md explains the columns."""
        return _frame(self._findings.summary_rows, "summary")

    def comparisons(self) -> "DataFrame":
        """The paired difference of every two configurations on an env."""
        return _frame(self._findings.comparison_rows, "comparisons")

    def tuning(self) -> "DataFrame":
        """Every setting that was tried on the tuning seeds, and which was chosen."""
        return _frame(self._findings.tuning_rows, "tuning")

    def timing(self) -> "DataFrame":
        """Microseconds a round for one seed's act and update, as measured during the run."""
        return _frame(self._findings.timing_rows, "timing")

    def leaderboard(self) -> "DataFrame":
        """The suite's scores: a row for each agent on all problems, and on those of each tag."""
        if self._findings.leaderboard is None:
            raise ValueError(f"{self.path} has no leaderboard. `hcsa-gym suite` makes one.")
        return _frame(self._findings.leaderboard.rows())

    def trace(self, agent: str, env: str | None = None) -> Trace:
        """The traces, a row a seed, of an agent's name or a label such as ``lin_ts:scale=0.1``."""
        return self._findings.trace(self._findings.find(agent, env))


def load_results(path: str | PathLike[str]) -> Results:
    """Open the results folder of ``compare``, ``hcsa-gym run``, ``paper`` or ``suite``."""
    return Results(Findings(Store(Path(path))))


def _frame(rows: list[dict[str, Any]], name: str = "") -> "DataFrame":
    import pandas as pd  # slow to import

    return pd.DataFrame(rows) if rows else pd.DataFrame(columns=COLUMNS.get(name))
