"""Runs an experiment into a results folder: tune, evaluate, record what was run, report."""

import contextlib
import tempfile
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from os import PathLike
from pathlib import Path

from agents._settings import whole_number
from hcsa_gym.errors import AgentError
from hcsa_gym.experiment import backends, suite
from hcsa_gym.experiment.manifest import describe_experiment
from hcsa_gym.experiment.plan import Experiment, Pairing
from hcsa_gym.experiment.results import Results, final_losses
from hcsa_gym.experiment.store import Store
from hcsa_gym.experiment.tasks import make_tasks
from hcsa_gym.experiment.worker import News
from hcsa_gym.report.dashboard import Dashboard
from hcsa_gym.report.progress import ProgressBar

# Below this much work, starting workers takes longer than doing it.
_WORTH_WORKERS_SECONDS = 3.0


@dataclass(frozen=True)
class Execution:
    """How to run. Nothing here changes a result."""

    out: str | PathLike[str] | None = None
    jobs: int | None = None
    scheduler: str | None = None
    per_seed_curves: bool = False
    progress: bool = False

    def __post_init__(self) -> None:
        if self.jobs is not None:
            whole_number("jobs", self.jobs, at_most=1024)
            if self.scheduler is not None:
                raise ValueError("Give jobs or scheduler, not both: a cluster has its own number of workers.")


def _best_on_each_env(experiment: Experiment, losses: Mapping[Pairing, float]) -> list[Pairing]:
    best: dict[tuple[str, str], Pairing] = {}
    for pairing in sorted(losses, key=losses.__getitem__):
        best.setdefault((pairing.env.label, pairing.agent.name), pairing)
    return list(best.values())


def run_experiment(experiment: Experiment, execution: Execution) -> Results:
    select = _best_on_each_env
    if experiment.suite_version is not None:
        suite.require_references(experiment)
        select = suite.best_single_settings
    scratch = tempfile.TemporaryDirectory(prefix="hcsa-gym-") if execution.out is None else None
    store = Store(Path(scratch.name if scratch else execution.out or ".").expanduser())
    with contextlib.ExitStack() as stack:
        runner = _Runner(experiment, execution, store, stack)
        stack.enter_context(store.claimed())
        pairings, tuned = experiment.pairings(), list[Pairing]()
        if experiment.tuning_seeds:
            rivals = Counter(agent.name for agent in experiment.agents)
            contested = [pairing for pairing in pairings if rivals[pairing.agent.name] > 1]
            tuned = runner.complete("Tuning", contested, experiment.tuning_seeds, None)
            losses = {
                p: float(final_losses(store.read(p.key, experiment.tuning_seeds).trace).mean()) for p in tuned
            }
            winners = set(select(experiment, losses))
            pairings = [
                p
                for p in pairings
                if p in winners or p not in contested or p.agent.label in experiment.untuned
            ]
        dashboard = None
        if scratch is None:
            dashboard = stack.enter_context(
                Dashboard(store, pairings, experiment.seeds, execution.per_seed_curves)
            )
        reported = runner.complete("Running", pairings, experiment.seeds, dashboard)
        runner.workers.close()
        # Written last, so that an interrupted rerun leaves the earlier results whole.
        store.write_manifest(describe_experiment(experiment, reported, tuned, runner.failures.values()))
        results = Results(store)
        results._scratch = scratch
        if scratch is None:
            from hcsa_gym.report.page import write_report

            write_report(results)
    if runner.failures:
        error = AgentError("\n".join(results.failures))
        error.results = results
        raise error from next(iter(runner.failures.values()))
    return results


class _Runner:
    def __init__(
        self, experiment: Experiment, execution: Execution, store: Store, stack: contextlib.ExitStack
    ) -> None:
        self._experiment, self._execution, self._store = experiment, execution, store
        self.failures: dict[str, AgentError] = {}
        self.workers = stack.enter_context(contextlib.ExitStack())
        self._backend: backends.Workers | None = None
        if execution.scheduler is not None:
            self._backend = self.workers.enter_context(backends.dask_cluster(execution.scheduler))

    def complete(
        self, stage: str, pairings: Sequence[Pairing], seeds: list[int], dashboard: Dashboard | None
    ) -> list[Pairing]:
        """Run what the store lacks. Returns the pairings that have every seed."""
        by_key = {pairing.key: pairing for pairing in pairings if pairing.key not in self.failures}
        missing = {pairing: self._store.missing(key, seeds) for key, pairing in by_key.items()}
        if dashboard:
            for pairing, absent in missing.items():
                dashboard.stored(pairing.key, set(seeds) - set(absent))
        missing = {pairing: absent for pairing, absent in missing.items() if absent}
        with ProgressBar(stage, missing, len(by_key) * len(seeds), self._execution.progress) as bar:

            def report(items: list[News]) -> None:
                for news in items:
                    if bar.advance(news.key, news.seeds, news.played) and dashboard:
                        dashboard.live(news.key, news.seeds, news.trace)

            backend = self._backend_for(missing)
            for outcomes in backend.run(
                make_tasks(missing, backend.workers), self._experiment.checkpoints, report
            ):
                for key, outcome in outcomes.items():
                    if isinstance(outcome, AgentError):
                        outcome.args = (f"{outcome} [{by_key[key].env.label}]",)
                        self.failures.setdefault(key, outcome)
                        continue
                    self._store.add(key, outcome)
                    bar.advance(key, outcome.seeds, by_key[key].env.horizon)
                    if dashboard:
                        dashboard.stored(key, set(outcome.seeds))
        return [pairing for pairing in pairings if pairing.key not in self.failures]

    def _backend_for(self, missing: Mapping[Pairing, list[int]]) -> backends.Here | backends.Workers:
        jobs = self._execution.jobs
        if self._backend is None and missing and jobs != 1:
            if jobs is None and sum(task.seconds for task in make_tasks(missing, 1)) < _WORTH_WORKERS_SECONDS:
                return backends.Here()
            runs = sum(len(seeds) for seeds in missing.values())
            workers = min(jobs or backends.available_cores(), runs)
            if workers > 1:
                self._backend = self.workers.enter_context(backends.local_processes(workers))
        return self._backend or backends.Here()
