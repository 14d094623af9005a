"""``evaluate``: what fixed policies would have earned on a log."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

import agents
from agents.common import brief, whole_number
from hcsa_gym.data.logs import precision
from hcsa_gym.data.logs.item_effects import notes_on_item_effects, refuse_equal_items
from hcsa_gym.data.logs.loading import log_of, prepared
from hcsa_gym.data.logs.log import Log
from hcsa_gym.data.reading.options import LOG_ROLES, Expected, LogOptions, options_for
from hcsa_gym.data.reading.source import opened
from hcsa_gym.errors import warn_of_notes
from hcsa_gym.offline.evaluation.baselines import baseline_specs, chosen_baseline
from hcsa_gym.offline.evaluation.estimators import RewardScale
from hcsa_gym.offline.evaluation.folds import Folds
from hcsa_gym.offline.evaluation.policy_specs import (
    as_choices_if_arms,
    choice_columns,
    policy_specs,
    text_columns,
)
from hcsa_gym.offline.evaluation.scoring import Scoring
from hcsa_gym.offline.evaluation.source import LogSource
from hcsa_gym.offline.evaluation.target_policies import target_policies
from hcsa_gym.offline.evaluation.weighting import Weighting

_DEVIATIONS = 6


def evaluate(
    data: Any,
    policies: Any = "uniform",
    *,
    action: Any = None,
    reward: Any = None,
    cost: Any = None,
    propensity: Any = None,
    available: Any = None,
    cluster: Any = None,
    items: Any = None,
    round: Any = None,
    chosen: Any = None,
    baseline: Any = None,
    adaptive: bool = False,
    reward_range: Sequence[float] | None = None,
    least_propensity: float | None = None,
    reward_model: Any = None,
    folds: int = 5,
    seed: int = 0,
    trusted: Any = None,
    **reading: Any,
) -> pd.DataFrame:
    """Off-policy evaluation: estimate the mean reward of some policies from a log, with 95% intervals.

    Args:
        data: The log: a path or a DataFrame.
        policies: One, a list, or a dict of them by the name to show. A policy is ``"uniform"``, an arm's
            name, a column of choices, columns of chances such as ``"chance_*"``, an array of choices, an
            array of chances with the arms in sorted order, a ``Policy`` or its file, or an agent as in
            ``compare``. An agent is trained on other folds than it is scored on. ``"arm:"``, ``"column:"``
            or ``"agent:"`` in front resolves an ambiguous name.
        action: The column of the arm that was shown.
        reward: The column of its reward.
        cost: In place of ``reward``, a column of which less is better. All figures are then mean costs.
        propensity: The column of the chance that the arm had; a dict of each arm's chance; one number; or
            ``"uniform"``.
        available: The arms on offer in each row: a column of lists, or a pattern such as ``"available_*"``.
        cluster: The column of the user, or of whatever else many rows share. Intervals then allow for such
            rows being alike, and a cluster's rows stay in one fold.
        items: A table of the arms' features, whose key column is named as the action's.
        round: For a log with a row for each candidate, the column that says which belong together. A policy's
            column or array then holds the chance that it gives each candidate.
        chosen: In such a log, the column that is 1 in the row that was shown.
        baseline: The policy to compare each with: one as above, ``"logged"`` for the one that wrote the log,
            or ``"best_arm"`` for the best single arm, which is chosen on other folds.
        adaptive: The log was written by an agent that was learning. The intervals are then wider.
        reward_range: The least and the largest possible reward or cost; by default those of the log.
        least_propensity: The least chance that any arm could have; by default a bound that the log's
            propensities imply.
        reward_model: The model with which ``dr`` predicts rewards, such as a scikit-learn regressor. By
            default a ridge with a cross-validated penalty.
        folds: Into how many parts the rows are split, for the reward model and for agents.
        seed: The seed of that split, and of the agents.
        trusted: For a policy's file, the code of your own that it may run, as in ``Policy.load``.
        **reading: The settings of reading a table, such as ``drop``, and ``exact_propensities``.

    Returns:
        A row for each ``policy`` and ``estimator`` (``ips``, ``snips`` and ``dr``), with the ``value``, its
        interval from ``ci_low`` to ``ci_high``, the logged policy's mean, and any ``warning``. With a
        baseline, it also has the ``baseline``, its ``baseline_value``, and the paired ``difference``, policy
        less baseline, with its interval from ``difference_ci_low`` to ``difference_ci_high``.
    """
    folds, seed = whole_number("folds", folds, 2, 100), whole_number("seed", seed, at_least=0)
    agents.RidgeAgent.resolve_settings("evaluate", {"reward_model": reward_model})  # before a long read
    specs = policy_specs(policies, trusted)
    of_baseline = baseline_specs(baseline, specs, trusted)
    named = dict(
        zip(
            LOG_ROLES,
            (action, reward, cost, propensity, available, cluster, items, round, chosen),
            strict=True,
        )
    )
    options = options_for(LogOptions, "evaluate", reading | named | {"data": data})
    options.expected = Expected(texts=text_columns(specs + of_baseline))
    plan = prepared(options)
    options = plan.options
    with opened(options) as cells:
        lines = cells.lines
        log = log_of(cells, plan, choice_columns(specs + of_baseline, cells.names))
    cells.notes = list(log.table.notes)
    if reward_range is None:
        cells.notes += precision.heavy_tail_notes(log.rewards)
    source = LogSource(log, cells, options, len(lines), np.searchsorted(lines, cells.lines))
    split = Folds(log, folds, seed)
    found = target_policies(as_choices_if_arms(specs, policies, log.table.names), source, seed)
    rival = None if baseline is None else chosen_baseline(baseline, of_baseline, found, source, split, seed)
    if any(target and target.learns and target.asks_an_agent for target in [*found, rival]):
        refuse_equal_items(log)
        cells.notes += notes_on_item_effects(log, options.max_crosses > 0)
    warn_of_notes(cells.notes + ([] if adaptive else _signs_of_learning(log)), data)
    del cells, source
    scale = _scale_of(log, reward_range)
    weighting = Weighting(log, scale, _least_of(log, least_propensity), split, reward_model, seed)
    scoring = Scoring(log, weighting, scale, bool(adaptive))
    if baseline is not None:
        scoring.set_baseline(rival, found)
    return pd.DataFrame([row for target in found for row in scoring.rows_of(target)])


def _scale_of(log: Log, given: Any) -> RewardScale:
    outcomes = 0.0 - log.rewards if log.holds_costs else log.rewards
    least, most = float(outcomes.min()), float(outcomes.max())
    if given is not None:
        ends = np.asarray(given)
        is_pair = ends.shape == (2,) and ends.dtype.kind in "iuf" and np.isfinite(ends).all()
        if not (is_pair and ends[0] <= least and most <= ends[1] and ends[0] < ends[1]):
            raise ValueError(
                f"reward_range must be two finite numbers that enclose the log's rewards, {least:g} to "
                f"{most:g}; got {brief(given)}."
            )
        least, most = map(float, ends)
    elif least == most:  # as in a log with no click yet
        least, most = min(least, 0.0), max(most, 1.0)
    return RewardScale(-most if log.holds_costs else least, most - least)


def _least_of(log: Log, given: Any) -> float:
    if given is None:
        return log.least_propensity
    if not isinstance(given, int | float) or not 0 <= given <= log.propensities.min() * (1 + 1e-9):
        raise ValueError(
            f"least_propensity must lie from 0 to the least in the log, {log.propensities.min():g}; "
            f"got {brief(given)}."
        )
    return min(given, log.least_propensity)


def _signs_of_learning(log: Log) -> list[str]:
    """A learning agent grows surer, so its propensities change along the rows."""
    tenth = log.table.rows // 10
    first, rest = log.propensities[:tenth], log.propensities[tenth:]
    relative = log.propensities * log.rounds.offer_sizes  # since a new arm lowers them too
    error = relative.std() / math.sqrt(max(tenth, 1))
    if tenth < 10 or abs(relative[:tenth].mean() - relative[tenth:].mean()) <= _DEVIATIONS * error + 1e-9:
        return []
    return [
        f"The mean propensity is {first.mean():.3g} in the first tenth of the rows and {rest.mean():.3g} "
        "after. If the logging agent was learning, give adaptive=True (--adaptive), or the intervals may "
        "be too short."
    ]
