"""An account says in words and tables what a search has found."""

import numpy as np

from agents.common import Bools, Floats, some
from hcsa_gym.study.report.tables import Table, interval, number
from hcsa_gym.study.search.case import LINEAR, LONGER, LOWER_BOUND, NO_REGRET, STALLS, TOO_SHORT, Case
from hcsa_gym.study.search.stages import Found

_MOST_ARMS = 60  # in a table. The experiment file has them all
_MOST_NUMBERS = 12  # of a vector


def summary_table(found: Found) -> Table:
    """Tabulate the agents, with the least worst regret first."""
    rows = []
    for case in found.ranked:
        mean, low, high = case.regret
        figures = [number(mean), interval(low, high, mean), number(case.typical_regret), _exponent(case)]
        rows.append([case.agent.label, *figures, case.verdict, f"{len(case.seeds):,}"])
    header = ["Agent", "Worst regret found", "95% interval", "Typical regret", "Exponent", "Verdict", "Seeds"]
    note = (
        f"Each regret is {LOWER_BOUND}: a longer search may find more. It is measured on seeds that had no "
        f"part in the search, which gave each agent {found.search.budget:,} runs. Typical regret is that on "
        f"random instances. The exponent says how regret on the instance grows up to {LONGER} times the "
        "horizon: about 1 is a straight line. A costly start lowers it, which the verdict allows for."
    )
    return Table(
        f"The worst cases on {found.search.space.title}", header, rows, "lrrrrlr", note, details=(2, 6)
    )


def explanation(case: Case) -> str:
    """Say what goes wrong on an agent's worst instance."""
    lead = f"{case.agent.label} has a regret of {number(case.regret[0])} on this instance, {LOWER_BOUND}"
    if case.verdict == NO_REGRET:
        return f"{lead}. The search found no instance on which it plays a worse arm."
    lead += f", against {number(case.typical_regret)} on random instances."
    if case.regret[0] < case.typical_regret:
        return f"{lead} So the search has failed, and its verdict means little. Raise the budget."
    return " ".join(filter(None, [lead, _where(case), _what_it_plays(case), _how_it_grows(case)]))


def arms_table(case: Case) -> Table:
    """Tabulate the instance's arms, with what the agent played of each."""
    instance, space = case.instance, case.instance.space
    plays = case.plays(case.played)[:, -1].mean(axis=0)
    shown = np.sort(
        np.argsort(-case.costs - (instance.gaps == 0) * 1e300, axis=None, kind="stable")[:_MOST_ARMS]
    )
    rows = []
    for index, arm in zip(*np.unravel_index(shown, plays.shape), strict=True):
        figures = [f"{values[index, arm]:.3g}" for values in (instance.means, instance.gaps)]
        figures += [
            percent(plays[index, arm] / space.horizon),
            number(case.costs[index, arm], case.regret[0]),
        ]
        rows.append([str(index), str(arm), _vector(instance.of_set(int(index))[0][arm]), *figures])
    vector = "Parameter" if space.is_per_arm else "Context"
    header = [set_noun(case).capitalize(), "Arm", vector, "Mean", "Gap", "Share of the rounds", "Regret"]
    if space.is_per_arm:
        notes = [f"Context {index} is {_vector(x)}." for index, x in enumerate(instance.sets[:_MOST_NUMBERS])]
    else:
        notes = [f"Theta is {_vector(instance.theta)}."]
    if space.sets > 1:
        notes.append(f"The {set_noun(case)}s take turns, for {some(instance.stretches.tolist())} rounds.")
    if len(shown) < plays.size:
        notes.append(f"Only the best and the costliest of {plays.size:,} arms are shown.")
    first = 0 if space.sets > 1 else 1
    cells = [row[first:] for row in rows]
    return Table("The instance", header[first:], cells, "rrlrrrr"[first:], " ".join(notes))


def set_noun(case: Case) -> str:
    """Return what the instance's sets are called."""
    return "context" if case.instance.space.is_per_arm else "set"


def percent(share: float) -> str:
    """Write a share in per cent, and never round it to none or to all."""
    if share in (0, 1) or 0.01 <= share <= 0.99:
        return f"{share:.0%}"
    return "under 1%" if share < 0.01 else "over 99%"


def _where(case: Case) -> str:
    space, index = case.instance.space, case.costliest_set
    if space.sets == 1:
        return ""
    shown = case.plays(case.played)[0, -1, index].sum() / space.horizon
    return (
        f"Of that regret, {percent(case.costs[index].sum() / case.costs.sum())} arises in {set_noun(case)} "
        f"{index}, which {percent(shown)} of the rounds show. The shares below count only those rounds."
    )


def _what_it_plays(case: Case) -> str:
    best, index = _best_arms(case.best_arms), case.costliest_set
    worse = f"arms that are about {case.costly_gap:.2g} worse"
    plays = case.plays(case.played)[:, -1, index]
    gives_up, never_tries = case.gives_up(case.played), ~plays[:, case.best_arms].any(axis=1)
    if case.verdict == STALLS and gives_up.any():
        regrets = plays @ case.instance.gaps[index]
        words = f"It never plays {best} in the second half of {percent(gives_up.mean())} of the runs"
        if never_tries.any():
            words += f", and in {percent(never_tries.mean())} it never tries it at all"
        share = percent(regrets[gives_up].sum() / regrets.sum())
        return f"{words}. Those runs stay on {worse}, and have {share} of the regret."
    late = case.late_plays(case.played)
    shares = [counts[:, ~case.best_arms].sum() / counts.sum() for counts in (plays, late)]
    words = f"In place of {best}, it plays {worse} in {percent(shares[0])} of the rounds"
    words += f", and in {percent(shares[1])} of those in the second half."
    if case.is_lost_by_giving_up(case.played):
        words += f" In {percent(gives_up.mean())} of the runs, it plays only worse arms in that half."
    return words


def _how_it_grows(case: Case) -> str:
    slope = case.exponent[0]
    if np.isnan(slope):
        return "The longer runs had no regret, so its growth is unknown."
    growth = f"With {LONGER} times the rounds, its regret is {LONGER**slope:.1f} times as large"
    if case.verdict == STALLS:
        share = percent(case.gives_up(case.longer).mean())
        return f"{growth}, and it never returns to the best arm in {share} of those runs: it stalls."
    if case.verdict == LINEAR:
        return f"{growth}, and grows nearly linearly: it plays worse arms long after it could know better."
    if case.verdict == TOO_SHORT:
        return f"{growth}. For this gap and noise, only a longer horizon can show whether it learns."
    return f"{growth}, so it does learn."


def _best_arms(best: Bools) -> str:
    arms = np.flatnonzero(best).tolist()
    if len(arms) == 1:
        return f"the best arm (arm {arms[0]})"
    return f"a best arm (one of the arms {some(arms)}, which are about as good)"


def _exponent(case: Case) -> str:
    slope = case.exponent[0]
    return "-" if np.isnan(slope) else f"{slope:z.2f}"


def _vector(values: Floats) -> str:
    shown = [f"{value:z.3f}" for value in values[:_MOST_NUMBERS]]
    return f"({', '.join(shown)}{', ...' if len(values) > _MOST_NUMBERS else ''})"
