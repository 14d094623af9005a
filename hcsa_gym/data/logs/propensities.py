"""A log's propensities: a column of them, or a statement of each arm's chance."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from agents.common import LARGEST, Codes, Floats, brief, some
from hcsa_gym.data.logs.log import Log
from hcsa_gym.data.reading.cells import Cells
from hcsa_gym.data.reading.columns import Columns, cell_text
from hcsa_gym.data.reading.options import UNIFORM, LogOptions, stated_chances
from hcsa_gym.data.reading.spelling import UNKNOWN, indices_among
from hcsa_gym.data.tables.resemblance import named_propensities
from hcsa_gym.data.tables.targets import keep_rows

_SUM_TOLERANCE = 0.002
_ROUNDED_UNIFORM = 0.025  # as 0.33 and 0.17 stand for a third and a sixth


def statement_of(options: LogOptions, header: list[str]) -> Any:
    """UNIFORM, a number or a dict by arm, if ``propensity=`` is one of those and names no column."""
    if isinstance(options.propensity, str) and options.propensity in header:
        return None
    return stated_chances(options.propensity)


def stated_propensities(statement: Any, arms: Codes, names: list[str], offers: Any) -> Floats:
    """Each row's. The arms on offer share the whole chance, in the stated proportions."""
    if isinstance(statement, Mapping):
        chances = _by_arm(statement, names, arms)
        return chances[arms] / (1 if offers is None else offers @ chances)
    sizes = np.full(len(arms), len(names)) if offers is None else np.diff(offers.indptr)
    if statement == UNIFORM or (np.abs(statement * sizes - 1) <= _ROUNDED_UNIFORM).all():
        return 1 / sizes
    if not 0 < statement <= 1:
        raise ValueError(f"propensity={statement:g} is no chance. Give one above 0 and at most 1.")
    if statement < 1 < statement * sizes.max():  # 1 is a fixed rule's
        raise ValueError(
            f"propensity={statement:g} cannot be the chance of each of {sizes.max()} arms. If the arms' "
            f"chances differ, give each, as in {names[0]}=0.8,{names[1]}=0.2. If not all were on offer in "
            "every row, give available= and propensity=uniform."
        )
    return np.full(len(arms), float(statement))


def expected_counts(statement: Any, log: Log, rows: Codes) -> Floats:
    """How often each arm should have been shown in some of the rows."""
    is_by_arm = isinstance(statement, Mapping)
    chances = _by_arm(statement, log.table.names, log.arms) if is_by_arm else np.ones(log.n_arms)
    return chances * log.rounds.offer_sums(log.propensities[rows] / chances[log.arms[rows]], rows)


def _by_arm(stated: Mapping[Any, Any], names: list[str], arms: Codes) -> Floats:
    chances, named = np.zeros(len(names)), indices_among(list(map(cell_text, stated)), names)
    for (name, chance), arm in zip(stated.items(), named, strict=True):
        if not isinstance(chance, int | float | np.number) or not 0 <= chance <= 1:
            raise ValueError(f"propensity= gives {brief(name)} {brief(chance)}. Give a chance from 0 to 1.")
        if arm != UNKNOWN:
            chances[arm] += chance
        elif chance:
            raise ValueError(
                f"propensity= names {brief(name)}, which the log never shows. Its arms are: {some(names)}."
            )
    if lacking := [brief(names[arm]) for arm in np.unique(arms) if not chances[arm]]:
        raise ValueError(f"propensity= gives no chance to {some(lacking)}, which the log shows. Add it.")
    if abs(chances.sum() - 1) > _SUM_TOLERANCE:
        raise ValueError(f"the chances in propensity= add up to {chances.sum():g}. Make them add up to 1.")
    return chances


def read_propensities(cells: Cells, columns: Columns, index: int, options: LogOptions) -> None:
    """Leaves their numbers in the cells."""
    values, name = columns.only_numbers(index, "must hold chances"), brief(cells.names[index])
    values = values[keep_rows(cells, ~np.isnan(values), f"no propensity in column {name}", options)]
    is_chance = (values > 0) & (values <= 1)
    fault = f"a propensity in column {name} that is not above 0 and at most 1"
    first = values[is_chance.argmin()]
    hint = " (is it a percentage, or 1 over the chance?)" if first > 1 else ""
    fix = f"Mend its {first:g}" + (" (if it was rounded, export more digits)" if first == 0 else hint)
    values = values[keep_rows(cells, is_chance, fault, options, fix)]
    if values.min() < 1 / LARGEST:
        raise ValueError(
            f"{cells.location(values.argmin())} has the propensity {values.min():g}, which is too small. "
            "Remove that row."
        )
    cells.frame[index] = values


def unnamed_propensities(cells: Cells, roles: dict[int, str]) -> dict[int, str]:
    """They depend on the arm shown, and new rows will lack them, so they must not become a feature."""
    index = named_propensities(cells, [index for index in range(len(cells.names)) if index not in roles])
    if index is None:
        return {}
    cells.notes.append(
        f"Column {brief(cells.names[index])} looks like the propensities, and is not a feature. "
        "Name it in propensity= or, if it is a feature, rename it."
    )
    return {index: "propensity"}
