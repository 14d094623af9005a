"""What a policy is made from, and what it becomes."""

from collections.abc import Callable
from typing import Any, NamedTuple

from agents.common import Floats, Ints, brief
from hcsa_gym.data.logs.log import Log
from hcsa_gym.data.reading.cells import Cells
from hcsa_gym.data.reading.options import LogOptions

ProbabilitiesOfRows = Callable[[Any], Floats]


class LogSource(NamedTuple):
    """A log, and what it was read from."""

    log: Log
    cells: Cells
    options: LogOptions
    source_size: int  # the rows of the file, of which some may have been left out
    source_rows: Ints  # for each row of the cells, its index among those

    def refuse_outcomes(self, indices: Any, owner: str) -> None:
        """A policy cannot read what was known only after the choice."""
        for index in indices:
            if (role := self.log.table.columns[index][1]) in (
                "action",
                "chosen",
                "reward",
                "cost",
                "propensity",
            ):
                raise ValueError(
                    f"{owner} reads column {brief(self.cells.names[index])}, which is the log's {role}. The "
                    "logged policy's mean is shown anyway."
                )
