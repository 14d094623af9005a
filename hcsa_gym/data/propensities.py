"""A log's propensities: a column of them, or a statement of each arm's chance."""

from collections.abc import Mapping

import numpy as np
from scipy.sparse import csr_array

from agents.common import LARGEST, Codes, Floats, brief, some
from hcsa_gym.data.columns import cell_text
from hcsa_gym.data.log import Log
from hcsa_gym.data.options import Chances, Role
from hcsa_gym.data.pipeline import Pipeline
from hcsa_gym.data.spelling import UNKNOWN, indices_among

_SUM_TOLERANCE = 0.002
_ROUNDED_UNIFORM = 0.025  # as 0.33 and 0.17 stand for a third and a sixth


def stated_propensities(
    statement: Chances, arms: Codes, names: list[str], offers: csr_array | None
) -> Floats:
    """Return each row's. The arms on offer share the whole chance in proportion."""
    if isinstance(statement, dict):
        chances = _by_arm(statement, names, arms)
        return chances[arms] / (1 if offers is None else offers @ chances)
    sizes = np.full(len(arms), len(names)) if offers is None else np.diff(offers.indptr)
    if isinstance(statement, str) or (np.abs(statement * sizes - 1) <= _ROUNDED_UNIFORM).all():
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


def expected_counts(statement: Chances, log: Log, rows: Codes) -> Floats:
    """Return how often each arm should have been shown in some of the rows."""
    chances = np.ones(log.n_arms)
    if isinstance(statement, dict):
        chances = _by_arm(statement, log.table.names, log.arms)
    return chances * log.rounds.offer_sums(log.propensities[rows] / chances[log.arms[rows]], rows)


def _by_arm(stated: Mapping[object, object], names: list[str], arms: Codes) -> Floats:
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


def read_propensities(rows: Pipeline) -> None:
    """Read their column."""
    role, name = Role.PROPENSITY, rows.name_of(Role.PROPENSITY)
    rows.values[role] = rows.columns.only_numbers(rows.schema.column(role), "must hold chances")
    rows.keep(~np.isnan(rows.values[role]), f"no propensity in column {name}")
    is_chance = (rows.values[role] > 0) & (rows.values[role] <= 1)
    first = rows.values[role][is_chance.argmin()]
    fix = f"Mend its {first:g}"
    if first == 0:
        fix += " (if it was rounded, export more digits)"
    elif first > 1:
        fix += " (is it a percentage, or 1 over the chance?)"
    rows.keep(is_chance, f"a propensity in column {name} that is not above 0 and at most 1", fix)
    values = rows.values[role]
    if values.min() < 1 / LARGEST:
        raise ValueError(
            f"{rows.cells.location(values.argmin())} has the propensity {values.min():g}, which is too "
            "small. Remove that row."
        )
