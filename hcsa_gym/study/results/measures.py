"""An experiment under another measure. It takes the regret's place, so every table and figure can show it."""

from dataclasses import replace

import numpy as np

from agents.common import Floats, Ints, brief, clipped, counted, some, unknown, whole_number
from hcsa_gym.study.results.findings import Findings
from hcsa_gym.study.results.series import Series
from hcsa_gym.study.results.store import Runs
from hcsa_gym.study.results.summary import Outcome

REGRET, SIMPLE_REGRET = "regret", "simple_regret"
_LAST_ROUNDS = 500  # as in Riquelme, Tucker and Snoek (2018)


def remeasured(
    findings: Findings, measure: str = REGRET, relative_to: str | None = None, last: int | None = None
) -> Findings:
    """``Results`` documents the arguments."""
    if last is not None and measure != SIMPLE_REGRET:
        raise ValueError(f"last= is the number of rounds of measure='{SIMPLE_REGRET}'. Give that too.")
    if measure == REGRET and relative_to is None:
        return findings
    return _Remeasured(findings, measure, relative_to, None if last is None else whole_number("last", last))


class _Remeasured(Findings):
    def __init__(self, plain: Findings, measure: str, relative_to: str | None, last: int | None) -> None:
        super().__init__(plain.store)
        known = [REGRET, SIMPLE_REGRET, *plain.scalar_columns]
        if measure not in known:
            raise ValueError(unknown("measure", measure, known))
        self._plain, self._measure, self._last = plain, measure, last
        self._scalar = plain.scalar_columns.get(measure)
        self.has_a_best = self._scalar is None
        if self._scalar is not None:
            self.listed = [outcome for outcome in plain.reported if self._scalar in outcome.scalar_names]
            self.listed_as_tuned = [
                outcome for outcome in plain.tuned if self._scalar in outcome.scalar_names
            ]
        elif lacking := [outcome.env for outcome in plain.reported if not outcome.knows_regret]:
            raise ValueError(f"{clipped(lacking[0])} reports no regret, so it has no such measure.")
        self._baseline = None if relative_to is None else self._baseline_named(relative_to)
        self._baselines_curves: dict[str, tuple[Ints, Floats]] = {}

    def runs(self, entry: Outcome, seeds: list[int]) -> Runs:
        runs = super().runs(entry, seeds)
        values = self._values(runs)
        if self._baseline is not None:
            means = np.interp(runs.trace.rounds, *self._baselines_curve(entry.env))
            values = 100 * values / np.where(means == 0, np.nan, means)
        return runs._replace(trace=replace(runs.trace, cumulative_regret=values, counted=None))

    def measured(self, entry: Outcome, seeds: list[int]) -> Outcome:
        name = self._measure
        if name == SIMPLE_REGRET:
            rounds = super().runs(entry, seeds).trace.rounds
            name = f"simple regret of the last {counted(int(self._windows(rounds)[1][-1]), 'round')}"
        if self._baseline is not None:
            name += f", in % of {self._baseline.name}'s"
        stalled = self._plain.measured(entry, seeds).stalled  # by the regret, whatever is shown
        outcome = super().measured(entry, seeds)
        return outcome._replace(
            remeasured_as=name, is_of_last_rounds=self._measure == SIMPLE_REGRET, stalled=stalled
        )

    def _values(self, runs: Runs) -> Floats:
        trace = runs.trace
        if self._scalar is not None:
            return trace.scalars[self._scalar]
        assert trace.cumulative_regret is not None
        if self._measure == REGRET:
            return trace.cumulative_regret
        starts, lengths = self._windows(trace.rounds)
        from_zero = np.pad(trace.cumulative_regret, [(0, 0), (1, 0)])
        return (trace.cumulative_regret - from_zero[:, starts]) / lengths

    def _windows(self, rounds: Ints) -> tuple[Ints, Ints]:
        """For each checkpoint, the latest one that lies far enough before it, and the rounds between them."""
        wanted = self._last or min(_LAST_ROUNDS, max(rounds[-1] // 2, 1))
        from_zero = np.append(0, rounds)
        starts = np.searchsorted(from_zero, np.maximum(rounds - min(wanted, rounds[-1]), 0), side="right") - 1
        return starts, rounds - from_zero[starts]

    def _baseline_named(self, name: str) -> Series:
        try:
            found = self._plain.select_series([name])
        except ValueError as error:
            found = [series for series in self._plain.series if series.algorithm == name]
            if not found:
                raise ValueError(
                    f"relative_to: {error} To use another, run it first, with add=True."
                ) from None
        if len(found) > 1:
            raise ValueError(f"Give relative_to= as one of: {some(series.name for series in found)}.")
        return found[0]

    def _baselines_curve(self, env: str) -> tuple[Ints, Floats]:
        """Its mean over the reported seeds."""
        assert self._baseline is not None
        if env not in self._baselines_curves:
            outcome = self._baseline.outcomes.get(env)
            runs = None
            if outcome is not None and self._scalar in (None, *outcome.scalar_names):
                runs = super().runs(outcome, self.seeds)
            if runs is None or not (means := self._values(runs).mean(axis=0))[-1]:
                raise ValueError(
                    f"On {clipped(env)}, the {self._measure} of {brief(self._baseline.name)} is 0 or "
                    "unknown, so nothing can be a share of it. Choose another relative_to=."
                )
            self._baselines_curves[env] = runs.trace.rounds, means
        return self._baselines_curves[env]
