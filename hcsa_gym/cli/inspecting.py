"""What ``hcsa-gym inspect`` prints."""

import warnings
from typing import Any

import numpy as np

from hcsa_gym.cli.printing import show_table
from hcsa_gym.envs.table import TableCB
from hcsa_gym.errors import TableWarning
from hcsa_gym.report.tables import Table, number


def inspect_table(settings: dict[str, Any]) -> None:
    """Read a table as TableCB-v0 would, and print how it was understood."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", TableWarning)  # they are printed below
        problem = TableCB(**settings)
    table = problem.table
    facts = table.facts | {"Rows": f"{table.rows:,}", "Features": f"{problem.dim:,}, with the intercept"}
    for name, fact in (facts | {"Arms": str(problem.n_arms), "SHA-256": table.digest}).items():
        print(f"{name + ':':<11}{fact}")
    for note in table.notes:
        print(f"{'Note:':<11}{note}")
    if table.classes is not None:
        title, measure = "Classes" if problem.payoffs else "Arms", "Rows"
        figures = [f"{count:,}" for count in np.bincount(table.classes)]
    else:
        assert table.rewards is not None
        title, measure, figures = "Arms", "Mean reward", [number(mean) for mean in table.rewards.mean(axis=0)]
    arms = [[str(arm), *pair] for arm, pair in enumerate(zip(table.names, figures, strict=True))]
    show_table(Table(title, ["#", "Name", measure], arms, "rlr"))
    columns = [[str(index), *column] for index, column in enumerate(table.columns)]
    show_table(Table("Columns", ["#", "Name", "Treatment"], columns, "rll"))
