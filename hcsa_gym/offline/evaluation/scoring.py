"""The rows of ``evaluate``'s table, for one policy after another."""

import warnings
from typing import Any

import numpy as np

from hcsa_gym.data.logs import precision
from hcsa_gym.data.logs.log import Log
from hcsa_gym.offline.evaluation.baselines import LOGGED, remembered
from hcsa_gym.offline.evaluation.differences import against_logging_policy, difference_intervals
from hcsa_gym.offline.evaluation.estimators import Method, RewardScale, WeightedLog, estimates, overlap
from hcsa_gym.offline.evaluation.target_policies import TargetPolicy
from hcsa_gym.offline.evaluation.weighting import Weighting

Figures = tuple[float, ...]  # a value, and the ends of its interval


class Scoring:
    """Inside, more is better. For a log of costs, the figures are turned round last."""

    def __init__(self, log: Log, weighting: Weighting, scale: RewardScale, is_adaptive: bool) -> None:
        self._log, self._weighting, self._scale = log, weighting, scale
        is_uniform = np.allclose(log.propensities * log.rounds.offer_sizes, 1, rtol=1e-9, atol=0)
        self._method = Method(is_adaptive, bool(is_uniform))
        self._logged = estimates(weighting.of_logging_policy(), scale, self._method)["snips"]
        self._baseline: TargetPolicy | None = None
        self._baseline_name = ""

    def set_baseline(self, baseline: TargetPolicy | None, policies: list[TargetPolicy]) -> None:
        """None is the logging policy."""
        self._baseline_name = baseline.name if baseline else LOGGED
        self._baseline_values = dict.fromkeys(("ips", "snips", "dr"), self._logged)
        if baseline is not None:
            self._baseline = remembered(baseline)
            self._baseline_log = self._weighting.of(self._baseline)[0]
            self._baseline_values = self._estimates(self._baseline_log, baseline)
            if not any(policy is baseline for policy in policies):
                self._warning(baseline, self._baseline_log, self._baseline_values)

    def rows_of(self, target: TargetPolicy) -> list[dict[str, Any]]:
        """One for each estimator."""
        if self._baseline is not None and target.name == self._baseline_name:
            target = self._baseline
        weighted, disagreement = self._weighting.of(target, self._baseline)
        values = self._estimates(weighted, target)
        effective_rows, mean_weight, _ = overlap(weighted, self._method)
        shared: dict[str, Any] = {"effective_rows": effective_rows, "mean_weight": mean_weight}
        shared |= {"rows": self._log.table.rows}
        shared |= self._named(("logged_mean", "logged_ci_low", "logged_ci_high"), self._logged)
        shared |= {"warning": self._warning(target, weighted, values)}
        differences = self._differences(target, weighted, disagreement, values) if self._baseline_name else {}
        return [
            {"policy": target.name, "estimator": estimator}
            | self._named(("value", "ci_low", "ci_high"), figures)
            | shared
            | differences.get(estimator, {})
            for estimator, figures in values.items()
        ]

    def _estimates(self, weighted: WeightedLog, target: TargetPolicy) -> dict[str, Figures]:
        return estimates(weighted, self._scale, self._method._replace(is_cross_fitted=target.learns))

    def _warning(self, target: TargetPolicy, weighted: WeightedLog, values: dict[str, Figures]) -> str:
        log, warning = self._log, overlap(weighted, self._method)[2]
        shift = precision.rounding_shift(weighted.weights, log.rewards, log.propensities, log.rounding_step)
        if shift > min(high - low for _, low, high in values.values()) / 2:
            warning = f"{warning} {precision.rounding_note(log.rounding_step, shift)}".strip()
        if warning:
            warnings.warn(f"{target.name}: {warning}", stacklevel=4)
        return warning

    def _differences(
        self, target: TargetPolicy, weighted: WeightedLog, disagreement: Any, values: dict[str, Figures]
    ) -> dict[str, dict[str, Any]]:
        if self._baseline is None:
            (baseline, disagreement), learns = against_logging_policy(weighted), target.learns
        else:
            baseline, learns = self._baseline_log, target.learns or self._baseline.learns
        method, found = self._method._replace(is_cross_fitted=learns), {}
        for estimator, ends in difference_intervals(weighted, baseline, disagreement, method).items():
            baseline_value = self._baseline_values[estimator][0]
            difference, (low, high) = values[estimator][0] - baseline_value, self._scale.span * np.array(ends)
            figures = difference, float(np.fmin(low, difference)), float(np.fmax(high, difference))
            found[estimator] = {
                "baseline": self._baseline_name,
                "baseline_value": 0.0 - baseline_value if self._log.holds_costs else baseline_value,
            } | self._named(("difference", "difference_ci_low", "difference_ci_high"), figures)
        return found

    def _named(self, columns: tuple[str, ...], figures: Figures) -> dict[str, Any]:
        value, low, high = figures
        shown = (0.0 - value, 0.0 - high, 0.0 - low) if self._log.holds_costs else figures
        return dict(zip(columns, shown, strict=True))
