"""From a log and a policy to importance weights and predictions, and from those to ``evaluate``'s rows."""

import math
import warnings
from collections.abc import Iterator, Sequence

import numpy as np

from agents.common import Codes, Floats
from hcsa_gym.data.checks import precision
from hcsa_gym.data.log import Log
from hcsa_gym.errors import EstimateWarning
from hcsa_gym.loop.progress import Progress
from hcsa_gym.offline.evaluation.cross_fits import CrossFittedModel, Folds, cross_fitted_ridge
from hcsa_gym.offline.evaluation.differences import Disagreement, against_logging_policy, difference_intervals
from hcsa_gym.offline.evaluation.estimators import Method, RewardScale, WeightedLog, estimates, overlap
from hcsa_gym.offline.evaluation.periods import DifferenceOverTime
from hcsa_gym.offline.evaluation.policy_list import LOGGED
from hcsa_gym.offline.evaluation.target_policies import Remembered, TargetPolicy
from hcsa_gym.offline.evaluation.training import Split

Figures = tuple[float, ...]  # a value, and the ends of its interval


class Weighting:
    """Holds the splits and the reward model, which all policies share. Rewards are scaled to [0, 1].

    The reward model is cross-fitted on the ``folds``, and each policy on the ``splits``. ``rows`` are those
    that the splits score, and a weighted log has an entry for each.
    """

    def __init__(
        self, log: Log, scale: RewardScale, least_propensity: float, folds: Folds, splits: Sequence[Split],
        reward_model: object,
    ) -> None:  # fmt: skip
        self._log, self._least_propensity, self._splits = log, least_propensity, splits
        self.rows = np.sort(np.concatenate([scored for _, scored in splits]))
        self._clusters = None if log.clusters is None else log.clusters[self.rows]
        self._fold_of_row = np.empty(log.table.rows, np.int64)
        for fold, rows in enumerate(folds.held_out):
            self._fold_of_row[rows] = fold
        self._rewards, self._progress = scale.to_unit(log.rewards), Progress("The reward model")
        self._scale, self._model = scale, None
        if reward_model is None:
            self._coefficients = cross_fitted_ridge(log, self._rewards, folds, self._progress)
        else:
            self._model = CrossFittedModel(log, folds, reward_model, self._progress)

    def of_logging_policy(self) -> WeightedLog:
        ones, zeros = np.ones(len(self.rows)), np.zeros(len(self.rows))
        return WeightedLog(ones, self._rewards[self.rows], zeros, zeros, (0, 0), 1, self._clusters)

    def of(
        self, target: TargetPolicy, baseline: TargetPolicy | None = None
    ) -> tuple[WeightedLog, Disagreement]:
        """Return the log as the target sees it, and how far that differs from any baseline."""
        log = self._log
        weights, of_logged_arm, of_policy, shares = np.zeros((4, log.table.rows))
        least, most, most_probability, largest_gaps = 1.0, 0.0, 0.0, np.zeros(2)
        for fold, rows, probabilities, baselines in self._pieces(target, baseline):
            predictions, logged = self._predicted(fold, rows), (np.arange(len(rows)), log.arms[rows])
            weights[rows] = probabilities[logged] / log.propensities[rows]
            of_logged_arm[rows] = predictions[logged]
            of_policy[rows] = np.einsum("ik,ik->i", probabilities, predictions)
            least, most = min(least, predictions.min()), max(most, predictions.max())
            most_probability = max(most_probability, probabilities.max())
            if baselines is not None:
                gaps = probabilities - baselines
                shares[rows] = np.abs(gaps).sum(axis=1) / 2
                largest_gaps = np.maximum(largest_gaps, (gaps.max(), -gaps.min()))
        rows = self.rows
        weighted = WeightedLog(
            weights[rows], self._rewards[rows], of_logged_arm[rows], of_policy[rows], (least, most),
            self._weight_of(most_probability), self._clusters,
        )  # fmt: skip
        most_gained, most_lost = map(self._weight_of, largest_gaps)
        return weighted, Disagreement(shares[rows], most_gained, most_lost)

    def _pieces(
        self, target: TargetPolicy, baseline: TargetPolicy | None
    ) -> Iterator[tuple[int, Codes, Floats, Floats | None]]:
        """Yield each piece's fold and rows, and both policies' probabilities there."""
        progress = self._progress
        for index, (learned, scored) in enumerate(self._splits):
            progress.stage = f"{target.name}, fold {index + 1} of {len(self._splits)}"
            probabilities_in = target.prepared(learned, progress)
            baselines_in = baseline.prepared(learned, progress) if baseline else None
            scored, pieces = np.sort(scored), []
            for fold in np.unique(self._fold_of_row[scored]).tolist():
                own = scored[self._fold_of_row[scored] == fold]
                pieces += [(fold, rows) for rows in self._log.rounds.pieces(own)]
            for fold, rows in progress.through(pieces, len(pieces), "scoring"):
                yield fold, rows, probabilities_in(rows), baselines_in(rows) if baselines_in else None

    def _weight_of(self, probability: float) -> float:
        """Return the largest weight that an arm with this probability could have had."""
        return probability / self._least_propensity if self._least_propensity else math.inf

    def _predicted(self, fold: int, rows: Codes) -> Floats:
        if self._model is not None:
            return self._scale.to_unit(self._model.predict(fold, rows))
        return self._log.rounds.linear_values(rows, self._coefficients[fold]).clip(0, 1)


class Scoring:
    """Makes the rows. Inside, more is better, so for a log of costs the figures are turned round last."""

    def __init__(self, log: Log, weighting: Weighting, scale: RewardScale, is_adaptive: bool) -> None:
        self._log, self._weighting, self._scale = log, weighting, scale
        is_uniform = np.allclose(log.propensities * log.rounds.offer_sizes, 1, rtol=1e-9, atol=0)
        self._method = Method(is_adaptive, bool(is_uniform))
        self._logged = estimates(weighting.of_logging_policy(), scale, self._method)["snips"]
        self._baseline: TargetPolicy | None = None
        self._baseline_name, self._comparisons = "", 0
        self.periods: list[dict[str, object]] = []  # each policy's difference in each

    def set_baseline(self, baseline: TargetPolicy | None, policies: list[TargetPolicy]) -> None:
        """Compare all further policies with this one. None is the logging policy."""
        self._baseline_name = baseline.name if baseline else LOGGED
        self._comparisons = sum(policy is not baseline for policy in policies)
        self._baseline_values = dict.fromkeys(("ips", "snips", "dr"), self._logged)
        if baseline is not None:
            self._baseline = Remembered(baseline) if baseline.asks_an_agent else baseline
            self._baseline_log = self._weighting.of(self._baseline)[0]
            self._baseline_values = self._estimates(self._baseline_log, baseline)
            if not any(policy is baseline for policy in policies):
                doubts = self._doubts(self._baseline, self._baseline_log, self._baseline_values)
                _warned(baseline, doubts, UserWarning)

    def rows_of(self, target: TargetPolicy) -> list[dict[str, object]]:
        """Return a row for each estimator."""
        if self._baseline is not None and target.name == self._baseline_name:
            target = self._baseline
        weighted, disagreement = self._weighting.of(target, self._baseline)
        values = self._estimates(weighted, target)
        effective_rows, mean_weight, _ = overlap(weighted, self._method)
        shared: dict[str, object] = {"effective_rows": effective_rows, "mean_weight": mean_weight}
        shared |= {"rows": len(self._weighting.rows)}
        shared |= self._named(("logged_mean", "logged_ci_low", "logged_ci_high"), self._logged)
        doubts, differences = self._doubts(target, weighted, values), {}
        if self._baseline_name:
            if self._baseline is None:
                baseline, disagreement = against_logging_policy(weighted)
            else:
                baseline = self._baseline_log
            differences = self._differences(target, weighted, baseline, disagreement, values)
            doubts += self._over_time(target, weighted, baseline)
        shared |= {"warning": _warned(target, doubts, EstimateWarning)}
        return [
            {"policy": target.name, "estimator": estimator}
            | self._named(("value", "ci_low", "ci_high"), figures)
            | shared
            | differences.get(estimator, {})
            for estimator, figures in values.items()
        ]

    def _estimates(self, weighted: WeightedLog, target: TargetPolicy) -> dict[str, Figures]:
        return estimates(weighted, self._scale, self._method._replace(is_cross_fitted=target.learns))

    def _doubts(self, target: TargetPolicy, weighted: WeightedLog, values: dict[str, Figures]) -> list[str]:
        log, rows, doubts = self._log, self._weighting.rows, [overlap(weighted, self._method)[2]]
        step = log.rounding_step
        shift = precision.rounding_shift(weighted.weights, log.rewards[rows], log.propensities[rows], step)
        if shift > min(high - low for _, low, high in values.values()) / 2:
            doubts.append(precision.rounding_note(step, shift))
        return [*doubts, target.doubt]

    def _over_time(self, target: TargetPolicy, weighted: WeightedLog, baseline: WeightedLog) -> list[str]:
        """Add the difference in each period to ``periods``, and return a warning unless it is steady."""
        log, sign = self._log, -1 if self._log.holds_costs else 1
        if target is self._baseline or not log.has_an_order:
            return []
        terms = sign * self._scale.span * (weighted.robust_terms() - baseline.robust_terms())
        course = DifferenceOverTime(log, self._weighting.rows, terms)
        self.periods += [{"policy": target.name, **period._asdict()} for period in course.periods()]
        baseline_learns, expected_trend = self._baseline is not None and self._baseline.learns, None
        if log.times is not None and (target.learns or baseline_learns):
            expected_trend = sign * (1 if target.asks_an_agent and target.learns else -1)
        is_unsteady = course.is_unsteady(self._comparisons, expected_trend)
        name = self._baseline_name if self._baseline else "the logged policy"
        return [course.warning(name)] if is_unsteady else []

    def _differences(
        self, target: TargetPolicy, weighted: WeightedLog, baseline: WeightedLog, disagreement: Disagreement,
        values: dict[str, Figures],
    ) -> dict[str, dict[str, object]]:  # fmt: skip
        learns = target.learns or (self._baseline is not None and self._baseline.learns)
        method, found = self._method._replace(is_cross_fitted=learns), {}
        for estimator, ends in difference_intervals(weighted, baseline, disagreement, method).items():
            baseline_value = self._baseline_values[estimator][0]
            difference = values[estimator][0] - baseline_value
            low, high = self._scale.span * np.array(ends)
            figures = difference, float(np.fmin(low, difference)), float(np.fmax(high, difference))
            found[estimator] = {
                "baseline": self._baseline_name,
                "baseline_value": 0.0 - baseline_value if self._log.holds_costs else baseline_value,
            } | self._named(("difference", "difference_ci_low", "difference_ci_high"), figures)
        return found

    def _named(self, columns: tuple[str, ...], figures: Figures) -> dict[str, object]:
        value, low, high = figures
        shown = (0.0 - value, 0.0 - high, 0.0 - low) if self._log.holds_costs else figures
        return dict(zip(columns, shown, strict=True))


def _warned(target: TargetPolicy, doubts: list[str], category: type[Warning]) -> str:
    """Warn of any doubts, and return them as one text."""
    warning = " ".join(filter(None, doubts))
    if warning:
        warnings.warn(f"{target.name}: {warning}", category, stacklevel=4)
    return warning
