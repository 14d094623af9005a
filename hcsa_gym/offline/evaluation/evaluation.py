"""``evaluate``: what fixed policies would have earned on a log."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

import agents
from agents.common import brief, whole_number
from hcsa_gym.data.checks.dependence import signs_of_learning
from hcsa_gym.data.checks.item_effects import notes_on_item_effects, refuse_equal_items
from hcsa_gym.data.checks.precision import heavy_tail_notes
from hcsa_gym.data.log import Log
from hcsa_gym.data.options import Expected, LogOptions, options_for
from hcsa_gym.data.readers.logs import open_log
from hcsa_gym.errors import warn_of_notes
from hcsa_gym.offline.evaluation.cross_fits import Folds
from hcsa_gym.offline.evaluation.estimators import RewardScale
from hcsa_gym.offline.evaluation.policy_list import PolicyList
from hcsa_gym.offline.evaluation.scores import Scoring, Weighting
from hcsa_gym.offline.evaluation.target_policies import TargetPolicy
from hcsa_gym.offline.evaluation.training import Training
from hcsa_gym.offline.policy.draws import checked_floor
from hcsa_gym.offline.policy.levels import at_latest_level


def evaluate(
    data: object,
    policies: object = "uniform",
    *,
    action: object = None,
    reward: object = None,
    cost: object = None,
    propensity: object = None,
    available: object = None,
    cluster: object = None,
    time: object = None,
    maturity: object = None,
    items: object = None,
    round: object = None,
    chosen: object = None,
    baseline: object = None,
    floor: float = 0.0,
    history: object = None,
    adaptive: bool = False,
    reward_range: Sequence[float] | None = None,
    least_propensity: float | None = None,
    reward_model: object = None,
    folds: int = 5,
    seed: int = 0,
    trusted: object = None,
    **reading: object,
) -> pd.DataFrame:
    """Off-policy evaluation: estimate the mean reward of some policies from a log, with 95% intervals.

    Args:
        data: The log: a path or a DataFrame.
        policies: One, a list, or a dict of them by the name to show. A policy is ``"uniform"``, an arm's
            name, a column of choices, columns of chances such as ``"chance_*"``, an array of choices, an
            array of chances with the arms in sorted order, a ``Policy`` or its file, or an agent as in
            ``compare``. An agent is trained on other rows than it is scored on. ``"arm:"``, ``"column:"``
            or ``"agent:"`` in front resolves an ambiguous name.
        action: The column of the arm that was shown.
        reward: The column of its reward.
        cost: In place of ``reward``, a column of which less is better. All figures are then mean costs.
        propensity: The column of the chance that the arm had; a dict of each arm's chance; one number; or
            ``"uniform"``.
        available: The arms on offer in each row: a column of lists, or a pattern such as ``"available_*"``.
            With a row for each candidate, it is a column of 1 and 0.
        cluster: The column of the user, or of whatever else many rows share. Intervals then allow for such
            rows being alike, and a cluster's rows stay in one fold.
        time: The column that says when each row happened. An agent is then trained only on rows that are
            earlier than those it is scored on.
        maturity: How long a reward may take to arrive, such as ``"7d"``. Younger rows are left out.
        items: A table of the arms' features, whose key column is named as the action's.
        round: For a log with a row for each candidate, the columns that say which belong together. A policy's
            column or array then holds the chance that it gives each candidate.
        chosen: In such a log, the column that is 1 in the row that was shown.
        baseline: The policy to compare each with: one as above, ``"logged"`` for the one that wrote the log,
            or ``"best_arm"`` for the best single arm, which is chosen on other rows.
        floor: The least chance of each arm on offer under an agent or a ``Policy``, as in ``Policy.decide``.
        history: An earlier log with the same columns. Agents learn from it too, but are not scored on it.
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
        less baseline, with its interval from ``difference_ci_low`` to ``difference_ci_high``. Its
        ``attrs["periods"]`` then lists each difference period by period.
    """
    folds = whole_number("folds", folds, 2, 100)
    seed = whole_number("seed", seed, at_least=0)
    floor = checked_floor(floor)
    agents.RidgeAgent.resolve_settings("evaluate", {"reward_model": reward_model})  # before a long read
    given = PolicyList(policies, baseline, trusted)
    reading.update(data=data, action=action, reward=reward, cost=cost, propensity=propensity)
    reading.update(available=available, cluster=cluster, items=items, round=round, chosen=chosen)
    reading.update(time=time, maturity=maturity)
    options = options_for(LogOptions, "evaluate", reading)
    options.expected = Expected(texts=given.text_columns())
    source = open_log(options, choice_columns=given.choice_columns)
    log = source.log
    notes = source.rows.cells.notes = list(log.table.notes)  # the policies add to these
    if reward_range is None:
        notes += heavy_tail_notes(log.rewards)
    training = Training(source, history, Folds(log, folds, seed), floor)
    targets = given.targets(source, training)
    rival = given.baseline(targets, source, training)
    everyone = [*targets, rival] if rival else targets
    notes += _notes_on_idle_settings(everyone, training)
    if log.catalogue and any(target.learns and target.asks_an_agent for target in everyone):
        refuse_equal_items(log)
        levelled = at_latest_level(log, np.arange(log.table.rows))[0]
        notes += notes_on_item_effects(levelled, options.max_crosses > 0)
    if not adaptive:
        notes += signs_of_learning(log)
    warn_of_notes(notes, data)
    del source  # the cells may be large
    scale = _scale_of(log, reward_range)
    splits = training.splits if any(target.learns for target in everyone) else list(training.folds)
    weighting = Weighting(log, scale, _least_of(log, least_propensity), training.folds, splits, reward_model)
    scoring = Scoring(log, weighting, scale, bool(adaptive))
    if baseline is not None:
        scoring.set_baseline(rival, targets)
    table = pd.DataFrame([row for target in targets for row in scoring.rows_of(target)])
    if scoring.periods:
        table.attrs["periods"] = scoring.periods
    return table


def _notes_on_idle_settings(policies: list[TargetPolicy], training: Training) -> list[str]:
    notes = []
    if training.floor and not any(policy.asks_an_agent for policy in policies):
        notes.append("floor= does nothing here, since it applies only to an agent or a Policy.")
    if training.history_rows and not any(policy.learns for policy in policies):
        notes.append("history= does nothing here, since only an agent or best_arm learns from it.")
    return notes


def _scale_of(log: Log, given: Sequence[float] | None) -> RewardScale:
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


def _least_of(log: Log, given: object) -> float:
    if given is None:
        return log.least_propensity
    if not isinstance(given, int | float) or not 0 <= given <= log.propensities.min() * (1 + 1e-9):
        raise ValueError(
            f"least_propensity must lie from 0 to the least in the log, {log.propensities.min():g}; "
            f"got {brief(given)}."
        )
    return min(given, log.least_propensity)
