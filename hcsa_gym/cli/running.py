"""Runs an experiment for a command, and prints its results."""

import dataclasses
import shlex
import shutil
import sys
from pathlib import Path

import typer

from hcsa_gym.cli.printing import show_table
from hcsa_gym.errors import AgentError
from hcsa_gym.experiment.plan import Experiment
from hcsa_gym.experiment.results import Results
from hcsa_gym.experiment.runner import Execution, run_experiment
from hcsa_gym.report import tables
from hcsa_gym.report.leaderboard import leaderboard_tables


def run_and_show(experiment: Experiment, execution: Execution) -> None:
    experiment = dataclasses.replace(experiment, command=shlex.join(["hcsa-gym", *sys.argv[1:]]))
    print(f"Watch it live: {_dashboard_command(Path(execution.out or '.'))}", file=sys.stderr)
    try:
        show_results(run_experiment(experiment, execution))
    except AgentError as error:
        if error.results._reported:
            show_results(error.results)
        raise
    except KeyboardInterrupt:
        print("Interrupted. Finished work is kept: run the same command to go on.", file=sys.stderr)
        raise typer.Exit(130) from None


def show_results(results: Results) -> None:
    if results._leaderboard:
        for table in leaderboard_tables(results._leaderboard):
            show_table(table)
    else:
        for env in results._envs:
            show_table(tables.ranking(results, env))
        print("", *tables.caveats(results), sep="\n")
    figure = next(
        (p for p in (results.path / "figures" / f"{n}.png" for n in _HEADLINES) if p.exists()), None
    )
    print(f"\nReport:    {results.path / 'report.html'}")
    if figure:
        print(f"Figure:    {figure}")
    print(f"Dashboard: {_dashboard_command(results.path)}")


_HEADLINES = ("heat_map", "regret", "reward")


def _dashboard_command(folder: Path) -> str:
    """With the program's path where its virtual environment is not active."""
    program = Path(sys.executable).with_name("tensorboard")
    on_path = shutil.which("tensorboard")
    if not program.exists() or (on_path and program.samefile(on_path)):
        program = Path("tensorboard")
    elif program.is_relative_to(Path.cwd()):
        program = program.relative_to(Path.cwd())
    return shlex.join([str(program), "--logdir", str(folder)])
