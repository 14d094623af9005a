"""A command's study is run or reported here, and its results are printed."""

import contextlib
import shutil
import sys
from collections.abc import Iterator
from pathlib import Path

import typer

from agents.common import brief
from hcsa_gym.cli.printing import show_table
from hcsa_gym.errors import AgentError
from hcsa_gym.shell import shell_command
from hcsa_gym.study.api.studies import conduct, rebuild_report
from hcsa_gym.study.api.worst_cases import conduct_search, raise_breakdowns
from hcsa_gym.study.execution.runner import Resources
from hcsa_gym.study.experiment.plan import Experiment
from hcsa_gym.study.report import rankings
from hcsa_gym.study.report.dashboard import link_by_agent
from hcsa_gym.study.report.markup import printable
from hcsa_gym.study.report.worst_case.account import explanation, summary_table
from hcsa_gym.study.results.findings import Findings, remeasured
from hcsa_gym.study.results.store import Store
from hcsa_gym.study.search.stages import Search
from hcsa_gym.trace import CHECKPOINTS, Checkpoints

_HEADLINES = ("heat_map", "sweep*", "regret", "reward")
_MOST_RANKINGS = 8


def parse_checkpoints(text: str | None) -> Checkpoints:
    """Return what the flag --checkpoints says, or the default if it was not given."""
    if text is None:
        return CHECKPOINTS
    if text == "log":
        return "log"
    try:
        return int(text)
    except ValueError:
        raise ValueError(f"--checkpoints must be a whole number or log, got {brief(text)}.") from None


def run_and_show(
    experiment: Experiment, resources: Resources, out: Path, add: bool, per_seed_curves: bool = False
) -> None:
    """Run an experiment and print its results. If an agent fails, the others' come before the error."""
    try:
        with _long_work(out) as command:
            _show_results(conduct(experiment, command, resources, out, add, per_seed_curves, progress=True))
    except AgentError:
        findings = Findings(Store(out))
        if findings.reported:
            _show_results(findings)
        raise


def search_and_show(search: Search, resources: Resources, out: Path) -> None:
    """Run a search and print its results. If an agent fails, the others' come before the error."""
    with _long_work(out) as command:
        found = conduct_search(search, command, resources, out, progress=True)
    if found.cases:
        show_table(summary_table(found))
        for case in found.ranked:
            print(f"\n{printable(explanation(case))}")
        print(f"\nReport:    {out / 'report.html'}")
        print(f"Instances: {out / 'instances'}")
        print(f"Dashboard: {_dashboard_command(out)}")
    raise_breakdowns(found, out)


@contextlib.contextmanager
def _long_work(out: Path) -> Iterator[str]:
    """Say how to watch the work, and how to go on if it is interrupted. Yield the command that started it."""
    print(f"Watch it live: {_dashboard_command(out)}", file=sys.stderr)
    try:
        yield shell_command(["hcsa-gym", *sys.argv[1:]])
    except KeyboardInterrupt:
        print("Interrupted. Finished work is kept: run the same command to go on.", file=sys.stderr)
        raise typer.Exit(130) from None


def _show_results(findings: Findings) -> None:
    """Print the ranking, and where to find the rest."""
    if 1 < len(findings.envs) <= _MOST_RANKINGS and not findings.leaderboard:
        for env in findings.envs:
            show_table(rankings.ranking(findings, env))
    tables, notes = rankings.at_a_glance(findings, with_failures=False)
    for table in tables:
        show_table(table)
    print("", *map(printable, notes), sep="\n")
    figures = (path for name in _HEADLINES for path in sorted(findings.folder.glob(f"figures/{name}.png")))
    figure = next(figures, None)
    print(f"\nReport:    {findings.folder / 'report.html'}")
    if figure:
        print(f"Figure:    {figure}")
    print(f"Dashboard: {_dashboard_command(findings.folder)}")
    if len(findings.envs) > 1:
        print(f"           One colour for each agent: {link_by_agent(bool(findings.tuning_seeds))}")


def report_and_show(folder: Path, measure: str, relative_to: str | None, last: int | None) -> None:
    """Rebuild a folder's report, and print its ranking, its failures and any other measure."""
    findings = rebuild_report(folder)
    _show_results(findings)
    for failure in findings.failures:
        print(failure)
    view = remeasured(findings, measure, relative_to, last)
    is_shown = measure in findings.measure_columns and relative_to is None and not findings.leaderboard
    if view is not findings and not is_shown:
        show_table(rankings.overview(view, view.envs, view.series))


def _dashboard_command(folder: Path) -> str:
    """Return the command for TensorBoard, with its path if its virtual environment is not active."""
    program = Path(sys.executable).with_name("tensorboard")
    on_path = shutil.which("tensorboard")
    if not program.exists() or (on_path and program.samefile(on_path)):
        program = Path("tensorboard")
    elif program.is_relative_to(Path.cwd()):
        program = program.relative_to(Path.cwd())
    return shell_command([str(program), "--logdir", str(folder)])
