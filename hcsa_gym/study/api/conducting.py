"""The one place where an experiment, its execution and its report meet."""

import warnings
from os import PathLike
from pathlib import Path

from hcsa_gym.errors import AgentError
from hcsa_gym.study.api.results import Results
from hcsa_gym.study.execution.observer import Observer
from hcsa_gym.study.execution.runner import Resources, Runner
from hcsa_gym.study.experiment.plan import Experiment
from hcsa_gym.study.report.dashboard import Dashboard
from hcsa_gym.study.report.progress import LongJobNotice, ProgressBar
from hcsa_gym.study.results.findings import Findings
from hcsa_gym.study.results.merging import Adding, Replacing
from hcsa_gym.study.results.shapes import excused
from hcsa_gym.study.results.store import Store

_MOST_FAILURES = 5  # in a message; the results hold them all


def conduct(
    experiment: Experiment,
    resources: Resources,
    out: str | PathLike[str] | None,
    *,
    add: bool = False,
    per_seed_curves: bool = False,
    progress: bool = False,
) -> Findings:
    """Run an experiment into a folder, and write its report. With no folder, nothing is drawn or kept.

    Raises:
        AgentError: An agent failed. The others' results are stored and reported all the same.
    """
    if add and out is None:
        raise ValueError("add=True needs out=, the folder whose agents are to be kept.")
    experiment.warn_of_idle_settings()
    store = Store.temporary() if out is None else Store(Path(out))
    if add and store.has_lost_its_manifest():
        store.read_manifest()  # says how to recover
    with Runner(resources, store) as runner, store.claimed():
        meeting = _meeting(experiment, store, add)
        observers: list[Observer] = [ProgressBar() if progress else LongJobNotice()]
        if out is not None:
            observers.append(Dashboard(store, meeting.kept, per_seed_curves))
        ran = excused(meeting.experiment, runner.run(meeting.experiment, observers))
        # Written last, so that an interrupted rerun leaves the earlier results whole.
        store.write_manifest(meeting.manifest(ran))
        findings = Findings(store)
        if out is not None:
            _write_report(findings)
    if failures := list(ran.failures.values()):
        lines = [str(failure) for failure in failures[:_MOST_FAILURES]]
        if len(failures) > len(lines):
            lines.append(f"{len(failures) - len(lines):,} more failed.")
        error = AgentError("\n".join(lines))
        error.results = Results(findings)
        raise error from failures[0]
    return findings


def _meeting(experiment: Experiment, store: Store, add: bool) -> Adding | Replacing:
    try:
        earlier = Findings(store)
    except ValueError:  # the folder is new, unfinished or damaged
        if add and store.read_manifest().get("complete"):
            raise
        if add:
            message = f"{store.folder} has no finished results to add to, so this starts a study."
            warnings.warn(message, stacklevel=5)
        return Replacing(experiment, None)
    return Adding(experiment, earlier) if add else Replacing(experiment, earlier)


def rebuild_report(folder: Path) -> Findings:
    """Write a finished folder's report again, from its traces."""
    store = Store(folder)
    findings = Findings(store)
    with store.claimed():
        _write_report(findings)
    return findings


def _write_report(findings: Findings) -> None:
    from hcsa_gym.study.report.page import write_report  # Matplotlib is slow to import

    write_report(findings)
