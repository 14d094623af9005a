"""A study starts here, from Python or the command line, and is led from its experiment to its report."""

import dataclasses
import warnings
from collections.abc import Iterable, Mapping, Sequence
from os import PathLike
from pathlib import Path
from typing import Any

from hcsa_gym.choices.env_choice import verbatim_settings
from hcsa_gym.choices.syntax import as_text, call_text
from hcsa_gym.errors import AgentError
from hcsa_gym.loop.curves import curves_restored_on_error
from hcsa_gym.loop.measurer import warn_of_blank_measures
from hcsa_gym.loop.measures import MeasureEntries
from hcsa_gym.shell import shell_command
from hcsa_gym.study.api.results import Results
from hcsa_gym.study.execution.runner import Observer, Resources, Runner
from hcsa_gym.study.experiment.plan import (
    EnvGrid,
    Experiment,
    build_experiment,
    env_grids,
    merged_grid,
    seed_list,
)
from hcsa_gym.study.experiment.toml_file import read_experiment
from hcsa_gym.study.report.dashboard import Dashboard
from hcsa_gym.study.report.progress import LongJobNotice, ProgressBar
from hcsa_gym.study.results.findings import Findings
from hcsa_gym.study.results.manifest import excused
from hcsa_gym.study.results.store import Store
from hcsa_gym.study.results.succession import Addition, Replacement
from hcsa_gym.trace import CHECKPOINTS, Checkpoints

_MOST_FAILURES = 5  # in a message; the results hold them all


def compare(
    env: Any,
    agents: Any,
    env_kwargs: Mapping[str, object] | None = None,
    seeds: int | Iterable[int] = 20,
    out: str | PathLike[str] | None = None,
    *,
    env_grid: Mapping[str, object] | None = None,
    add: bool = False,
    maths: bool = False,
    tune: bool = False,
    tune_seeds: int | None = None,
    horizon: int | None = None,
    jobs: int | None = None,
    scheduler: str | None = None,
    batched: bool = True,
    checkpoints: Checkpoints = CHECKPOINTS,
    measures: MeasureEntries = (),
    per_seed_curves: bool = False,
    progress: bool = False,
) -> Results:
    """Run every agent on the same seeds of each env, and rank them.

    Args:
        env: An env id, a problem's class or function, an env object, or a function that makes one.
            Also a pair of one of those and its own settings, a list of them, or a dict of them by label.
        agents: A list of entries, or a dict of them by the name to show. An entry is text such as
            ``"lin_ts:scale=0.1,1"``, a class or factory ``(env, seed=...)``, or a pair of one of
            those and a dict of settings, in which a list is a grid and a tuple is one value.
        env_kwargs: Settings for every env.
        seeds: A count, from seed 0 on, or the seeds themselves.
        out: The results folder. Work that it already holds is not repeated. Without one, nothing
            is kept and there is no report or dashboard.
        env_grid: A list of values for each setting to vary. Every env runs with every combination.
        add: Keep the agents that ``out`` holds, and put these beside them.
        maths: Draw what labels hold between dollar signs as maths.
        tune: Choose each agent's setting on seeds kept apart, and report only that one.
        tune_seeds: How many of those; by default as many as are reported. Implies ``tune``.
        horizon: Short for ``env_kwargs={"horizon": ...}``.
        jobs: Local processes; by default all cores, unless the work is too small to gain.
        scheduler: The address of a Dask scheduler, in place of ``jobs``.
        batched: False plays each seed and round on its own, to time all agents alike. It changes no result.
        checkpoints: The most points that a trace holds; 1,000 by default. ``"log"`` takes 20 for each
            factor of ten in the round.
        measures: What else to take at each checkpoint: ``"estimation_error"``, ``"coverage"``,
            ``"least_eigenvalue"``, ``"arm_shares"``, ``"arm_estimates"``, or a function ``(agent, truth)``.
            A dict gives them names.
        per_seed_curves: Also write each seed's curves to TensorBoard.
        progress: Show a progress bar.

    Returns:
        The ranking, with its figures, tables and traces.

    Raises:
        AgentError: An agent failed. The others' results are stored, and are its ``results``.
    """
    resources = Resources(jobs, scheduler, batched)
    common = _common_settings(env_kwargs, horizon)
    reported = seed_list(seeds)
    grids = env_grids(env, common, {} if env_grid is None else env_grid)
    experiment = build_experiment(
        grids, agents, reported, tune, tune_seeds, bool(maths), checkpoints, measures
    )
    tune_seeds = len(experiment.tuning_seeds)
    shown_seeds = len(reported) if reported == list(range(len(reported))) else reported
    shown: dict[str, object] = {"env_kwargs": common, "env_grid": env_grid, "seeds": shown_seeds}
    shown |= {"tune_seeds": tune_seeds, "measures": [measure.name for measure in experiment.measures]}
    if checkpoints != CHECKPOINTS:
        shown["checkpoints"] = checkpoints
    shell = _compare_command(experiment, grids, agents, out, add)
    command = shell or call_text("compare", env, agents, **shown, add=add)
    return _with_warnings(conduct(experiment, command, resources, out, add, per_seed_curves, progress))


def run_file(
    path: str | PathLike[str],
    out: str | PathLike[str] | None = None,
    *,
    agents: Any = (),
    env_kwargs: Mapping[str, object] | None = None,
    env_grid: Mapping[str, object] | None = None,
    seeds: int | Iterable[int] | None = None,
    add: bool = False,
    maths: bool | None = None,
    tune: bool | None = None,
    tune_seeds: int | None = None,
    horizon: int | None = None,
    jobs: int | None = None,
    scheduler: str | None = None,
    checkpoints: Checkpoints | None = None,
    measures: MeasureEntries = (),
    per_seed_curves: bool = False,
    progress: bool = False,
) -> Results:
    """Run an experiment file. The arguments that you give replace what it says.

    Args:
        path: The TOML file; docs/reference/experiments.md has its keys.
        out: The results folder. Work that it already holds is not repeated.
        agents: As in ``compare``, so also classes from a notebook. They join the file's agents.
        env_kwargs: Settings for every env.
        env_grid: A list of values for each setting to vary.
        seeds: A count, or the seeds themselves.
        add: Keep the agents that ``out`` holds, and put these beside them.
        maths: Draw what labels hold between dollar signs as maths.
        tune: Choose each agent's setting on seeds kept apart, and report only that one.
        tune_seeds: How many of those. Implies ``tune``.
        horizon: Short for ``env_kwargs={"horizon": ...}``.
        jobs: Local processes; by default all cores, unless the work is too small to gain.
        scheduler: The address of a Dask scheduler, in place of ``jobs``.
        checkpoints: As in ``compare``.
        measures: As in ``compare``. They join the file's measures.
        per_seed_curves: Also write each seed's curves to TensorBoard.
        progress: Show a progress bar.

    Returns:
        The ranking, with its figures, tables and traces.
    """
    resources = Resources(jobs, scheduler)
    common = _common_settings(env_kwargs, horizon)
    grid = merged_grid(common, {} if env_grid is None else env_grid)
    seeds = seed_list(seeds) if isinstance(seeds, Iterable) else seeds
    overrides: dict[str, object] = {"seeds": seeds, "maths": maths, "tune": tune, "tune_seeds": tune_seeds}
    overrides["checkpoints"] = checkpoints
    experiment = read_experiment(Path(path).expanduser(), grid, agents, overrides, more_measures=measures)
    shown = {"agents": agents, "env_kwargs": common, "env_grid": env_grid, "measures": measures, "add": add}
    command = call_text("run_file", path, **shown, **overrides)
    return _with_warnings(conduct(experiment, command, resources, out, add, per_seed_curves, progress))


def _common_settings(env_kwargs: Mapping[str, object] | None, horizon: int | None) -> dict[str, object]:
    return dict(env_kwargs or {}) | ({} if horizon is None else {"horizon": horizon})


def _with_warnings(findings: Findings) -> Results:
    for note in findings.edge_notes:
        warnings.warn(note, stacklevel=3)
    findings.told = findings.edge_notes
    return Results(findings)


def conduct(
    experiment: Experiment,
    command: str,
    resources: Resources,
    out: str | PathLike[str] | None,
    add: bool,
    per_seed_curves: bool,
    progress: bool,
) -> Findings:
    """Run an experiment into a folder, and write its report. With no folder, nothing is drawn or kept.

    Raises:
        AgentError: An agent failed. The others' results are stored and reported all the same.
    """
    if add and out is None:
        raise ValueError("add=True needs out=, the folder whose agents are to be kept.")
    experiment = dataclasses.replace(experiment, command=command)
    experiment.warn_of_idle_settings()
    store = Store.temporary() if out is None else Store(Path(out))
    if add and store.has_lost_its_manifest():
        store.read_manifest()  # says how to recover
    with Runner(resources, store) as runner, store.claimed():
        succession = _succession(experiment, store, add)
        observers: list[Observer] = [ProgressBar() if progress else LongJobNotice()]
        if out is not None:
            observers.append(Dashboard(store, succession.kept, add, per_seed_curves, experiment.checkpoints))
        with curves_restored_on_error(store.folder / "tensorboard"):
            ran = excused(succession.experiment, runner.run(succession.experiment, observers))
        # Written last, so that an interrupted rerun leaves the earlier results whole.
        store.write_manifest(succession.manifest(ran).as_json())
        findings = Findings(store)
        if out is not None:
            _write_report(findings)
    if experiment.measures and findings.reported:
        given = (name for outcome in findings.reported for name in outcome.scalar_names)
        warn_of_blank_measures(experiment.measures, given)
    if not resources.batched and any(outcome.batch != 1 for outcome in findings.reported):
        warnings.warn(
            f"{store.folder} already held runs that were batched, and their times stand. To time all agents "
            "alike, give another out=.",
            stacklevel=3,
        )
    if failures := list(ran.failures.values()):
        lines = [str(failure.error) for failure in failures[:_MOST_FAILURES]]
        if len(failures) > len(lines):
            lines.append(f"{len(failures) - len(lines):,} more failed.")
        error = AgentError("\n".join(lines))
        error.results = Results(findings)
        raise error from failures[0].error
    return findings


def _succession(experiment: Experiment, store: Store, add: bool) -> Addition | Replacement:
    try:
        earlier = Findings(store)
    except ValueError:  # the folder is new, unfinished or damaged
        if add and store.read_manifest().get("complete"):
            raise
        if add:
            message = f"{store.folder} has no finished results to add to, so this starts a study."
            warnings.warn(message, stacklevel=4)
        return Replacement(experiment, None)
    return Addition(experiment, earlier) if add else Replacement(experiment, earlier)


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


def _compare_command(
    experiment: Experiment, grids: Sequence[EnvGrid], agents: object, out: object, add: bool
) -> str | None:
    """Return the shell command with the same effect, unless objects were passed or flags cannot say it."""
    seeds = experiment.seeds
    ids = [one.env for one in grids if isinstance(one.env, str) and not one.label]
    if not isinstance(agents, list | tuple) or not all(isinstance(agent, str) for agent in agents):
        return None
    if len(ids) < len(grids) or seeds != list(range(seeds[0], seeds[0] + len(seeds))):
        return None
    if any(measure.name != measure.built_in_name for measure in experiment.measures):
        return None
    texts = [{key: list(map(as_text, values)) for key, values in one.grid.items()} for one in grids]
    is_split = any(len(texts[0].get(key, "")) > 1 for key in verbatim_settings(ids[0]))
    if any(text != texts[0] for text in texts) or "<" in str(texts[0]) or is_split:
        return None
    words = ["hcsa-gym", "compare", *ids]
    words += [word for key, values in texts[0].items() for word in ("--set", f"{key}={','.join(values)}")]
    words += [word for agent in agents for word in ("--agent", agent)]
    counts = {"--seeds": len(seeds), "--first-seed": seeds[0], "--tune-seeds": len(experiment.tuning_seeds)}
    words += [word for flag, count in counts.items() if count for word in (flag, str(count))]
    words += [word for measure in experiment.measures for word in ("--measure", measure.name)]
    if experiment.checkpoints != CHECKPOINTS:
        words += ["--checkpoints", str(experiment.checkpoints)]
    words += [flag for flag, is_on in (("--maths", experiment.maths), ("--add", add)) if is_on]
    return shell_command([*words, "--out", out])
