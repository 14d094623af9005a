"""The tables of each env, of all envs and of a suite say who is ahead, with a verdict and caveats."""

import contextlib
from collections import Counter
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from agents.common import clipped, counted, some
from hcsa_gym.choices.syntax import rounded_settings
from hcsa_gym.study.experiment.suite import LINEAR, MINIMAX, TABLES
from hcsa_gym.study.report.tables import Table, interval, number, plus_minus, rate_size
from hcsa_gym.study.results.findings import REGRET, SIMPLE_REGRET, Findings, remeasured
from hcsa_gym.study.results.grid import env_names, split_settings, stem, value_of, varying_keys
from hcsa_gym.study.results.leaderboard import Leaderboard
from hcsa_gym.study.results.series import Series, count_wins
from hcsa_gym.study.results.summary import LEVEL, STALLS, WORSE, EnvEntry, Outcome, Standing, standings

_MOST_ENV_COLUMNS = 8
_FIRST_REFERENCE = (
    "the least regret of LinUCB and LinTS over {0.01, 0.1, 1} on that problem. Those keep their penalty at "
    "1, which flatters an agent that learns or tunes its own, as coverage_ucb does"
)
_REFERENCE = "the regret of the LinUCB or LinTS that was tuned for that problem, on other seeds"
_TABLES_REFERENCE = "the mistakes of the LinUCB that was tuned for that table, on other seeds"
_MINIMAX_REFERENCE = (
    "the worst regret of a LinTS that is told the noise, among the instances of the same size, noise and "
    "kind, which form a class. Agents are ranked by their worst score, and the mean is over their worst in "
    "each class. A fixed set can be tuned to, and gives only a lower bound on the worst case, so also run "
    "hcsa-gym worst-case"
)
_REFERENCES: dict[object, str] = {1: _FIRST_REFERENCE, TABLES: _TABLES_REFERENCE, MINIMAX: _MINIMAX_REFERENCE}
_SCORE = (
    "A score is (regret + 1) / (reference + 1), and lower is better. The reference is {}. Each row holds "
    "one setting on all problems. The mean's interval is a bootstrap over seeds; the worst's comes from "
    "bounds that hold on all problems together. The time is act plus update, in the geometric mean over "
    "the problems. Stalled counts the runs that end on worse arms, with regret that does not slow down."
)


def at_a_glance(findings: Findings, with_failures: bool = True) -> tuple[list[Table], list[str]]:
    """Return the tables that sum up an experiment, and what a reader must know beside them."""
    failures = findings.failures[:5] if with_failures else []
    if findings.leaderboard:
        tables = _leaderboard_tables(findings.leaderboard, findings.shown_names)
        seeds = counted(len(findings.seeds), "seed")
        tables = [table._replace(title=f"{findings.suite_name}. {table.title}, {seeds}") for table in tables]
        if isinstance(findings.leaderboard.version, str) and not findings.leaderboard.ranks_by_worst:
            tables.append(_wins_and_losses(findings))
        return tables, failures + findings.edge_notes
    notes = failures + caveats(findings) + findings.edge_notes
    if len(findings.envs) == 1:
        return [ranking(findings, findings.envs[0]), *shares(findings), *measure_tables(findings)], notes
    by_env = len(findings.envs) > max(4, len(findings.series))  # a screen has more room down than across
    return [
        overview(findings, findings.envs, findings.series, by_env),
        *shares(findings),
        *measure_tables(findings),
    ], notes


def measure_tables(findings: Findings) -> list[Table]:
    """Return a table for each measure that the experiment asks for beside the regret."""
    views = [remeasured(findings, column) for column in findings.measure_columns]
    return [overview(view, view.envs, view.series) for view in views]


def shares(findings: Findings) -> list[Table]:
    """Return both regrets in per cent of an agent's, if the experiment names one and that has them."""
    tables = []
    baseline = findings.manifest.relative_to
    for measure in (REGRET, SIMPLE_REGRET) if baseline else ():
        with contextlib.suppress(ValueError):
            view = remeasured(findings, measure, baseline)
            tables.append(overview(view, view.envs, view.series))
    return tables


def _wins_and_losses(findings: Findings) -> Table:
    """Tabulate a suite's wins and losses as agents by agents, in the leaderboard's order."""
    order = findings.leaderboard.labels if findings.leaderboard else []
    ranks = {findings.shown_names[label]: rank for rank, label in enumerate(order)}
    series = sorted(findings.series, key=lambda line: ranks.get(line.name, len(ranks)))
    wins = count_wins(findings.envs, series)
    numbers = [str(rank + 1) for rank in range(len(series))]
    rows = []
    for i, line in enumerate(series):
        cells = ["" if i == j else f"{wins[i, j]}-{wins[j, i]}" for j in range(len(series))]
        rows.append([numbers[i], line.name, *cells])
    note = (
        f"Of {counted(len(findings.envs), 'problem')}, those on which the row's agent is clearly better "
        "than the column's, and clearly worse: paired t-tests at the 5% level, corrected for all pairs "
        "(Holm)."
    )
    title = f"{findings.suite_name}. Wins and losses"
    return Table(title, ["#", "Agent", *numbers], rows, "rl" + "r" * len(series), note)


def ranking(findings: Findings, env: EnvEntry) -> Table:
    """Tabulate one env's agents, best first."""
    ranked = findings.ranked(env)
    rows = []
    for standing in findings.standings[env.label]:
        outcome = standing.outcome
        mean, low, high, like = _figures(outcome)
        median = float(np.median(outcome.totals))
        figures = [number(mean, like), interval(low, high, like)]
        figures += [number(total * outcome.unit, like) for total in (median, outcome.worst_tenth)]
        name = findings.shown_names[outcome.label]
        rows.append([str(standing.rank), name, *figures, _verdict_cell(standing, like)])
    measure = ranked[0].score_title if ranked else "Regret"
    header = ["#", "Agent", measure, "95% interval", "Median", "Worst tenth", "Against the best"]
    title = _title(findings, findings.env_names[env.label], [env], split_settings(env)[1])
    return Table(title, header, rows, "rlrrrrl", details=(3, 4, 5))


def _verdict_cell(standing: Standing, like: float) -> str:
    outcome, words = standing.outcome, standing.verdict
    stalls = f"{outcome.stalled or 0:,} of {counted(len(outcome.losses), 'run')} stalled"
    if standing.verdict == STALLS:
        return stalls
    if standing.verdict == WORSE:
        words = f"worse by {number(standing.gap.mean * outcome.unit, like)}"
    return f"{words}; {stalls}" if outcome.stalled else words


def overview(
    findings: Findings, envs: Sequence[EnvEntry], series: Sequence[Series], transpose: bool | None = None
) -> Table:
    """Tabulate agents by envs. The best and its ties are judged among the agents that are shown."""
    names = env_names(envs, short=True)
    summaries = [_summary(findings, env, series) for env in envs]
    shown = [next((row.outcome for row in summary if row), None) for summary in summaries]
    usual = next(filter(None, shown), None)
    measures = [outcome.score_name for one in shown if (outcome := one or usual)]
    is_mixed = len(set(measures)) > 1
    env_titles = [names[env.label] for env in envs]
    if is_mixed:
        env_titles = [f"{title} ({measure})" for title, measure in zip(env_titles, measures, strict=True)]
    cells = [[_cell(row) for row in summary] for summary in summaries]
    bold = set[tuple[int, int]]()
    for e, summary in enumerate(summaries if findings.has_a_best else []):
        best = next((_figures(row.outcome)[0] for row in summary if row and row.rank == 1), None)
        for s, row in enumerate(summary):
            if row and _figures(row.outcome)[0] == best:
                bold.add((e, s))
            elif _is_ahead(row):
                cells[e][s] = f"† {cells[e][s]}"
    if transpose is None:
        transpose = len(envs) > max(_MOST_ENV_COLUMNS, len(series))
    agent_names = [line.name for line in series]
    header, down = (["Env", *agent_names], env_titles) if transpose else (["Agent", *env_titles], agent_names)
    if not transpose:
        cells = [list(row) for row in zip(*cells, strict=True)]
        bold = {(s, e) for e, s in bold}
    stems = set(map(stem, envs))
    subject = usual.final_title if usual else "Final regret"
    if is_mixed:
        subject = "Final figures"
    title = _title(findings, f"{subject} on {min(stems)}" if len(stems) == 1 else subject, envs)
    has_stalls = any(row and row.outcome.stalled for summary in summaries for row in summary)
    note, starred_note = (_key(findings, has_stalls, best) for best in ("In bold", "Starred"))
    rows = [[name, *row] for name, row in zip(down, cells, strict=True)]
    bold_cells = frozenset((row, column + 1) for row, column in bold)
    alignment = "l" + "r" * len(header[1:])
    return Table(title, header, rows, alignment, note, bold_cells, starred_note=starred_note)


def _key(findings: Findings, has_stalls: bool, best: str) -> str:
    """Return the note that explains an overview's cells. ``best`` says how the best ones are set."""
    if len(findings.seeds) == 1:
        note = f"{best}: the best on each env, on one seed." if findings.has_a_best else ""
    else:
        note = "Mean ± half its 95% interval."
        if findings.has_a_best:
            note += f" {best}: the best mean on each env. †: not clearly worse than it."
    if has_stalls:
        note += " In brackets: the runs that stalled."
        if findings.has_a_best:
            note += " An agent with any gets no †."
    return note.strip()


def verdict(findings: Findings) -> str:
    """Sum up the experiment in a sentence or two."""
    series, envs = findings.series, findings.envs
    if len(series) < 2 or len(findings.seeds) < 2:
        return ""
    summaries = [_summary(findings, env, series) for env in envs]
    pairs = (pair for rows in summaries for pair in zip(series, rows, strict=True))
    ahead = Counter(line.name for line, row in pairs if _is_ahead(row))
    if len(envs) > 1:
        counts = some(f"{clipped(name, 44)} on {count:,}" for name, count in ahead.most_common())
        return f"Of {len(envs):,} envs, the best or tied with it: {counts}.{_on_stalls(series)}"
    best = findings.ranked(envs[0])[0]
    leader = next(line.name for line in series if line.outcomes[best.env] is best)
    lead = f"{leader} has the {'least regret' if best.knows_regret else 'most reward'}"
    if ties := [name for name in ahead if name != leader]:
        lead += f", with no clear difference from {some(ties)}"
    elif not any(row and row.verdict == STALLS for row in summaries[0]):
        lead += ", and is clearly ahead"
    return f"{lead}.{_on_stalls(series)}"


def _on_stalls(series: Sequence[Series]) -> str:
    """Return a further sentence on the agents that stalled, if any did."""
    counts = []
    for line in series:
        outcomes = line.outcomes.values()
        if stalled := sum(outcome.stalled or 0 for outcome in outcomes):
            runs = sum(len(outcome.losses) for outcome in outcomes)
            counts.append(f"{stalled:,} of {runs:,} for {clipped(line.name, 44)}")
    return f" Runs that stalled: {some(counts)}." if counts else ""


def caveats(findings: Findings) -> list[str]:
    """Return what a reader must know to read the rankings."""
    notes = ["Verdicts are paired t-tests on common seeds at the 5% level, corrected for all pairs (Holm)."]
    if len(findings.seeds) == 1:
        notes = ["One seed gives no interval and no test. Use more seeds before you draw a conclusion."]
    if any(outcome.stalled for outcome in findings.reported):
        notes.append(
            "A run has stalled if it ends on worse arms, with regret that does not slow down. A few such "
            "runs defeat the test, so an agent that stalls is never called level with the best."
        )
    if findings.holds_a_log:
        notes += _on_logs(findings)
    if any(not outcome.knows_regret and not outcome.is_replay for outcome in findings.reported):
        notes.append("Where an env reports no regret, agents are ranked by total reward.")
    if findings.tuning_seeds:
        notes.append(f"Settings were chosen on {len(findings.tuning_seeds):,} other seeds.")
    entries = [(outcome.env, outcome.agent) for outcome in findings.reported]
    if len(set(entries)) < len(entries) and not findings.leaderboard:
        notes.append("The best of an agent's settings flatters it; --tune chooses on other seeds.")
    return notes


def _on_logs(findings: Findings) -> list[str]:
    sizes = {(env.horizon, value_of(env, "log_rows")) for env in findings.envs}
    counts = [f"{rounds:,} of {rows:,} rows" for rounds, rows in sorted(size for size in sizes if size[1])]
    notes = [
        f"On a log, a row counts only if the agent picks its arm: {some(counts) or 'the same number'} "
        "counted in each run. Intervals and verdicts include the log's own sampling error. A log shows no "
        "regret."
    ]
    if findings.tuning_seeds:
        notes.append(
            "Tuning seeds replay the same rows, so tuning among many settings flatters an agent a little."
        )
    return notes


def _figures(outcome: Outcome) -> tuple[float, float, float, float]:
    """Return the mean score, the ends of its interval, and the size that decides their decimals."""
    mean, low, high = outcome.score_interval()
    return mean, low, high, rate_size(max(abs(mean), high - mean)) if outcome.is_replay else mean


def _summary(findings: Findings, env: EnvEntry, series: Sequence[Series]) -> list[Standing | None]:
    """Return each series' standing among these series, or None where it has no result."""
    outcomes = [line.outcomes.get(env.label) for line in series]
    labels = {outcome.label for outcome in outcomes if outcome}
    ranked = [outcome for outcome in findings.ranked(env) if outcome.label in labels]
    rows = findings.standings[env.label] if len(ranked) == len(findings.ranked(env)) else standings(ranked)
    by_label = {row.outcome.label: row for row in rows}
    return [by_label[outcome.label] if outcome else None for outcome in outcomes]


def _cell(row: Standing | None) -> str:
    if row is None:
        return "-"
    mean, _, high, like = _figures(row.outcome)
    figure = plus_minus(mean, high, like)
    return f"{figure} ({row.outcome.stalled:,} stalled)" if row.outcome.stalled else figure


def _is_ahead(row: Standing | None) -> bool:
    return row is not None and (row.rank == 1 or row.verdict == LEVEL)


def _title(findings: Findings, name: str, envs: Sequence[EnvEntry], in_name: Iterable[str] = ()) -> str:
    """Return a title with what the envs have in common. A label of the user's own gains no settings."""
    first = envs[0]
    varying = varying_keys(envs)
    common = {}
    if all(stem(env) == first.id for env in envs):
        left_out = {*varying, *in_name, "horizon"}
        common = {key: value for key, value in first.settings.items() if key not in left_out}
    subject = " ".join([name, *rounded_settings([common])[0][:6]])
    unit = "counted round" if all("log_rows" in env.all_settings for env in envs) else "round"
    rounds = "" if "horizon" in varying else f"{counted(first.horizon, unit)}, "
    title = f"{subject}: {rounds}{counted(len(findings.seeds), 'seed')}"
    return f"{findings.suite_name}. {title}" if findings.suite_name else title


def _leaderboard_tables(board: Leaderboard, shown: dict[str, str]) -> list[Table]:
    """Return the rankings on the linear problems and on all, and the scores by tag."""
    names = shown | {label: f"{shown[label]} †" for label in board.one_shape}
    rankings = [(LINEAR, "The {} stationary linear problems"), (None, "All {} problems")]
    tables = [
        _suite_ranking(board, names, tag, words.format(len(board.tagged(tag))))
        for tag, words in (rankings if board.version == 1 else reversed(rankings))
        if board.tagged(tag)
    ]
    tags = [tag for tag in board.tags if tag != LINEAR]
    cells = [[names[one], *(_main_score(board, board.row(one, tag)) for tag in tags)] for one in board.labels]
    title = "Worst score by tag" if board.ranks_by_worst else "Geometric mean by tag"
    note = _SCORE.format(_REFERENCES.get(board.version, _REFERENCE))
    for label, shape in board.one_shape.items():
        problems = counted(board.row(label, None)["scored_on"], "problem")
        note += f" † {shown[label]} plays only the {problems} with {shape}, and is scored on those."
    return [*tables, Table(title, ["Agent", *tags], cells, "l" + "r" * len(tags), note)]


def _suite_ranking(board: Leaderboard, names: dict[str, str], tag: str | None, title: str) -> Table:
    """Tabulate both scores, with the one that ranks the agents first."""
    titles = {"geometric_mean": "Geometric mean", "worst": "Worst"}
    first, second = reversed(titles) if board.ranks_by_worst else titles
    header = ["#", "Agent", titles[first], "95% interval", titles[second], "95% interval"]
    header += ["Worst on", "Stalled", "µs a round"]
    cells = []
    for rank, label in enumerate(board.ranked(tag), 1):
        row = board.row(label, tag)
        scores = [_main_score(board, row), _score_interval(row, first)]
        scores += [_score(row[second]), _score_interval(row, second)]
        rest = [row["worst_on"], f"{row['stalled']:,}", number(row["microseconds_a_round"])]
        cells.append([str(rank), names[label], *scores, *rest])
    return Table(title, header, cells, "rlrrrrlrr", details=(3, 5, 6))


def _main_score(board: Leaderboard, row: dict[str, Any]) -> str:
    cannot_play = row["agent"] in board.one_shape and not row["scored_on"]
    return "-" if cannot_play else _score(row["worst" if board.ranks_by_worst else "geometric_mean"])


def _score(value: float) -> str:
    if np.isnan(value):
        return "failed"
    if value >= 1e6:
        return "over 1e6"
    if value >= 100:
        return f"{value:,.0f}"
    return f"{value:.2f}" if value < 10 else f"{value:.1f}"


def _score_interval(row: dict[str, float], name: str) -> str:
    low, high = row[f"{name}_low"], row[f"{name}_high"]
    return "-" if np.isnan(low) else f"{_score(low)} to {_score(high)}"
