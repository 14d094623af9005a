"""Runs an experiment for a command, and prints its results."""

import dataclasses
import shlex
import shutil
import sys
from pathlib import Path

import rich.box
import rich.table
import typer
from rich.console import Console
from rich.text import Text

from hcsa_gym.errors import AgentError
from hcsa_gym.experiment.plan import Experiment
from hcsa_gym.experiment.results import Results
from hcsa_gym.experiment.runner import Execution, Selection, best_on_each_env, run_experiment
from hcsa_gym.report import tables


def run_and_show(experiment: Experiment, execution: Execution, select: Selection = best_on_each_env) -> None:
    experiment = dataclasses.replace(experiment, command=shlex.join(["hcsa-gym", *sys.argv[1:]]))
    print(f"Watch it live: {_dashboard_command(Path(execution.out or '.'))}", file=sys.stderr)
    try:
        show_results(run_experiment(experiment, execution, select))
    except AgentError as error:
        if error.results._reported:
            show_results(error.results)
        raise
    except KeyboardInterrupt:
        print("Interrupted. Finished work is kept: run the same command to go on.", file=sys.stderr)
        raise typer.Exit(130) from None


def show_results(results: Results) -> None:
    for env in results._envs:
        show_table(tables.ranking(results, env))
    print("\n".join(tables.caveats(results)))
    figure = next(
        (p for p in (results.path / "figures" / f"{n}.png" for n in _HEADLINES) if p.exists()), None
    )
    print(f"\nReport:    {results.path / 'report.html'}")
    if figure:
        print(f"Figure:    {figure}")
    print(f"Dashboard: {_dashboard_command(results.path)}")


_HEADLINES = ("heat_map", "regret", "reward")


def show_table(table: tables.Table) -> None:
    """Cells fold on a narrow terminal and are never cut; in a pipe, each row stays on one line."""
    shown = rich.table.Table(box=rich.box.SIMPLE_HEAD, show_edge=False, pad_edge=False, collapse_padding=True)
    for title, side in zip(table.header, table.alignment, strict=True):
        shown.add_column(Text(title), justify="right" if side == "r" else "left", overflow="fold")
    for row in table.rows:
        shown.add_row(*map(Text, row))
    console = Console(width=None if sys.stdout.isatty() else 1000)
    console.print(Text(f"\n{table.title}", style="bold"), shown, "", sep="\n")


def _dashboard_command(folder: Path) -> str:
    """With the program's path where its virtual environment is not active."""
    program = Path(sys.executable).with_name("tensorboard")
    on_path = shutil.which("tensorboard")
    if not program.exists() or (on_path and program.samefile(on_path)):
        program = Path("tensorboard")
    elif program.is_relative_to(Path.cwd()):
        program = program.relative_to(Path.cwd())
    return shlex.join([str(program), "--logdir", str(folder)])
