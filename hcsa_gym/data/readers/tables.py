"""Reads a table in which each row is a round, and says what every arm pays."""

from dataclasses import replace

import numpy as np

from agents.common import some
from hcsa_gym.data.cells import Cells
from hcsa_gym.data.checks.resemblance import note_if_a_log
from hcsa_gym.data.features.rounds import ListRounds
from hcsa_gym.data.options import Role, TableOptions
from hcsa_gym.data.pipeline import Pipeline, like_encoding, opened
from hcsa_gym.data.selection import find_column, find_columns
from hcsa_gym.data.table import Table

_IF_UNKNOWN = "Mend it (an arm is a column in rewards=, some row's label, or an arm of like=)"


def read_table(options: TableOptions, frame_name: str = "The DataFrame") -> Table:
    """Read a path or a DataFrame. An error names the source."""
    with opened(options, like_encoding(options, read_table, ListRounds), frame_name) as rows:
        rows.refuse_no_rows()
        rows.assign_roles(_targets(rows.cells, options))
        has_classes = Role.LABEL in rows.schema
        names = rows.read_arms(Role.LABEL) if has_classes else _reward_names(rows)
        if options.available is not None:
            rows.read_offers(options.available, names, _IF_UNKNOWN)
        if has_classes:
            rows.keep_offered(Role.LABEL, names)
            note_if_a_log(rows.cells, rows.schema.column(Role.LABEL), rows.values[Role.LABEL])
        else:
            rows.read_rewards(find_columns("rewards", names, rows.cells.names) if rows.like else None)
            fault = "all arms pay the same in each row. Choose others."
            rows.refuse_equal_rewards(np.arange(len(rows)), fault)
        classes, rewards = rows.values.get(Role.LABEL), rows.values.get(Role.REWARD)
        table = rows.listed_table(names, [classes, rewards, np.array(names), *rows.offer_arrays()])
        return replace(table, classes=classes, rewards=rewards)


def _targets(cells: Cells, options: TableOptions) -> dict[Role, object]:
    """Return the setting of the label or of the rewards, which the format itself may mark."""
    wanted = options.role_settings(cells.names)
    if options.label is None and options.rewards is None and cells.labels:
        marked = [cells.names[index] for index in cells.labels]
        return wanted | ({Role.LABEL: marked[0]} if len(marked) == 1 else {Role.REWARDS: marked})
    if (options.label is None) == (options.rewards is None):
        raise ValueError(
            "give either label= (a column of classes) or rewards=. A log takes action=, reward= and "
            f"propensity=, in LogCB-v0. For ratings, use RatingsCB-v0. The columns are: {some(cells.names)}."
        )
    is_labelled_twice = cells.labels and options.label is not None
    if is_labelled_twice and [find_column("label", options.label, cells.names)] != cells.labels:
        raise ValueError(f"in {cells.facts['Format']} the first field holds the labels. Leave label= out.")
    return wanted


def _reward_names(rows: Pipeline) -> list[str]:
    names, like = rows.schema.names(Role.REWARDS), rows.like
    if len(names) < 2:
        raise ValueError("rewards= needs a column for each arm, so at least two.")
    if like and sorted(names) != sorted(like.arms):
        raise ValueError(f"rewards= must name the arms of like= ({some(like.arms)}), not {some(names)}.")
    return like.arms if like else names
