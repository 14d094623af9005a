"""What ``hcsa-gym inspect`` prints."""

import warnings
from pathlib import Path

import numpy as np

from agents.common import Floats
from hcsa_gym.choices.syntax import combinations, parse_settings
from hcsa_gym.cli.printing import show_table
from hcsa_gym.data import table as tables
from hcsa_gym.data.log import Log
from hcsa_gym.data.options import LOG_SETTINGS, LogOptions, TableOptions, options_for
from hcsa_gym.data.readers.logs import read_log
from hcsa_gym.envs.candidates import CandidatesCB
from hcsa_gym.envs.log import replay_notes, replayable_rounds
from hcsa_gym.envs.table import TableCB
from hcsa_gym.errors import TableWarning
from hcsa_gym.study.report.markup import printable
from hcsa_gym.study.report.tables import Table, number

_MOST_ARMS = 200


def inspect_file(file: Path, assignments: list[str], roles: dict[str, object]) -> None:
    """Read a file as TableCB-v0, CandidatesCB-v0 or LogCB-v0 would, and print how it was understood."""
    given = [f"{key}={value}" for key, value in {"data": file, **roles}.items()]
    verbatim = TableOptions.verbatim_settings + LogOptions.verbatim_settings
    for settings in combinations(parse_settings(given + assignments, verbatim)):
        with warnings.catch_warnings(action="ignore", category=TableWarning):  # they are printed as notes
            if "round" in settings and not settings.keys() & {"chosen", "propensity"}:
                _inspect_candidates(CandidatesCB(**settings).table)
            elif settings.keys() & LOG_SETTINGS:
                _inspect_log(read_log(options_for(LogOptions, "inspect", settings)))
            else:
                _inspect_table(TableCB(**settings))


def _inspect_table(problem: TableCB) -> None:
    table = problem.table
    _show_facts(table, problem.table_rounds.facts(), table.notes)
    if table.classes is not None:
        counts = np.bincount(table.classes, minlength=len(table.names))
        _show_arms("Classes" if problem.payoffs else "Arms", table, {"Rows": [f"{n:,}" for n in counts]})
    else:
        means = np.asarray(table.rewards).mean(axis=0, where=table.rounds.masks(np.arange(table.rows)))
        _show_arms("Arms", table, {"Mean reward": list(map(number, means))})
    _show_columns(table)


def _inspect_candidates(table: tables.Table) -> None:
    _show_facts(table, table.rounds.facts(), table.notes)
    _show_columns(table)


def _inspect_log(log: Log) -> None:
    notes, propensities = log.table.notes, log.propensities
    outcome, outcomes = ("cost", 0.0 - log.rewards) if log.holds_costs else ("reward", log.rewards)
    try:
        rounds = replayable_rounds(log)
        replay, notes = f"{rounds:,} counted rounds", notes + replay_notes(log, rounds)
    except ValueError as error:
        replay = str(error)
    span = f"{outcomes.min():.4g} to {outcomes.max():.4g}, with the mean {outcomes.mean():.4g}"
    facts = log.rounds.facts() | {
        f"{outcome.title()}s": span,
        "Chances": f"{propensities.min():.4g} to {propensities.max():.4g} for the arm shown",
        "Replay": replay,
    }
    if log.times is not None:
        facts["Times"] = f"{log.when(log.times.values.argmin())} to {log.when(log.times.values.argmax())}"
    if log.clusters is not None:
        facts["Clusters"] = f"{len(np.unique(log.clusters)):,}"
    _show_facts(log.table, facts, notes)
    if log.arm_names:
        _show_logged_arms(log.named, outcome, outcomes)
    _show_columns(log.table)


def _show_logged_arms(log: Log, outcome: str, outcomes: Floats) -> None:
    counts = np.bincount(log.arms, minlength=log.n_arms)
    means = np.bincount(log.arms, outcomes, log.n_arms) / np.where(counts, counts, np.nan)
    figures = {
        "Rows": [f"{count:,}" for count in counts],
        f"Mean {outcome}": [number(mean) for mean in means],
        "Mean weight": [number(weight, 1) for weight in log.mean_weights()],
    }
    if log.rounds.offers is not None:
        figures = {"On offer": [f"{rows:,.0f}" for rows in log.rows_on_offer()]} | figures
    note = (
        f"An arm's mean {outcome} is over the rows in which it was shown, so it need not rank the arms. Its "
        "mean weight is near 1 if the propensities are right and it had a chance wherever it was on offer."
    )
    _show_arms("Arms", log.table, figures, note)


def _show_facts(table: tables.Table, more: dict[str, str], notes: list[str]) -> None:
    sizes = {"Rows": f"{table.rows:,}", "Features": f"{table.features.dim:,}, with the intercept"}
    facts = table.facts | sizes | more | {"SHA-256": table.digest}
    for name, fact in [*facts.items(), *(("Note", note) for note in notes)]:
        print(f"{name + ':':<11}{printable(fact)}")


def _show_arms(title: str, table: tables.Table, figures: dict[str, list[str]], note: str = "") -> None:
    rows = [[str(arm), *row] for arm, row in enumerate(zip(table.names, *figures.values(), strict=True))]
    if len(rows) > _MOST_ARMS:
        title, rows = f"{title}: the first {_MOST_ARMS} of {len(rows):,}", rows[:_MOST_ARMS]
    show_table(Table(title, ["#", "Name", *figures], rows, "rl" + "r" * len(figures), note))


def _show_columns(table: tables.Table) -> None:
    columns = [[str(index), *column] for index, column in enumerate(table.columns)]
    show_table(Table("Columns", ["#", "Name", "Treatment"], columns, "rll"))
