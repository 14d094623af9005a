"""One figure compares the agents' worst cases, and another shows one agent on its instance."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Circle
from matplotlib.ticker import LogLocator, PercentFormatter

from agents.common import Floats
from hcsa_gym.choices.syntax import grouped
from hcsa_gym.study.report.figures.canvas import PLAIN
from hcsa_gym.study.report.figures.style import lettered
from hcsa_gym.study.report.worst_case.account import set_noun
from hcsa_gym.study.search.case import LOWER_BOUND, Case
from hcsa_gym.study.search.stages import Found

_BEST, _OTHERS, _WORST = "#009E73", "#BBBBBB", "#D55E00"
_COSTLY = [_WORST, "#E69F00", "#CC79A7", "#0072B2", "#56B4E9", "#882255"]
_RUNS_DRAWN = 100


def draw_ranking(figure: Figure, found: Found) -> None:
    """Draw each agent's worst regret with its interval, beside its typical one."""
    cases = found.ranked
    names = [lettered(case.agent.label, False, 30)[0] for case in cases]
    row_inches = 0.14 + 0.16 * max(name.count("\n") + 1 for name in names)
    figure.set_size_inches(6.4, 1.4 + row_inches * len(cases))
    axes, rows = figure.add_subplot(), np.arange(len(cases))
    means, lows, highs = np.array([case.regret for case in cases]).T
    typical = np.array([case.typical_regret for case in cases])
    axes.hlines(rows, typical, means, color=_OTHERS, linewidth=1)
    axes.plot(typical, rows, "o", color="#555555", markerfacecolor="white", label="on random instances")
    errors = np.abs([means - lows, highs - means])
    axes.errorbar(means, rows, xerr=errors, fmt="o", color=_WORST, label=f"the worst found: {LOWER_BOUND}")
    if means.max() > 8 * typical.min() > 0 and lows.min() > 0:
        axes.set_xscale("log")
        axes.xaxis.set(major_locator=LogLocator(subs=(1, 3)), major_formatter=PLAIN, minor_formatter="")
    else:
        axes.set_xlim(left=0)
    axes.set_yticks(rows, names, parse_math=False)
    axes.set(ylim=(len(cases) - 0.5, -0.5), xlabel="Regret")
    axes.grid(False, axis="y")
    figure.suptitle(_sentence(found.search.space.title), fontsize="medium", wrap=True)
    figure.legend(loc="outside lower center", ncols=2, frameon=False)


def draw_case(figure: Figure, case: Case) -> None:
    """Draw the instance, the arms that the agent played over time, and its runs' regrets."""
    figure.set_size_inches(9.6, 3.5)
    arms, plays, regrets = figure.subplots(1, 3, width_ratios=[1, 1.15, 1.15])
    groups = _groups(case)
    _draw_arms(arms, case, groups)
    _draw_plays(plays, case, groups)
    _draw_regrets(regrets, case)
    title, _ = lettered(f"{case.agent.label} on its worst instance found, {LOWER_BOUND}", False, 120)
    figure.suptitle(title, fontsize="medium", parse_math=False)
    figure.legend(*plays.get_legend_handles_labels(), loc="outside lower center", ncols=4, frameon=False)


def _groups(case: Case) -> list[tuple[str, str, list[int]]]:
    """Return a name, a colour and the arms for the best, each costly one with its copies, and the rest."""
    vectors = case.instance.of_set(case.costliest_set)[0]
    gaps, costs = case.instance.gaps[case.costliest_set], case.costs[case.costliest_set]
    copies = grouped(np.flatnonzero(~case.best_arms).tolist(), lambda arm: vectors[arm].round(3).tobytes())
    costly = sorted(copies.values(), key=lambda arms: -costs[arms].sum())
    best = np.flatnonzero(case.best_arms).tolist()
    groups = [(f"{_arms(best)}: the best", _BEST, best)]
    for arms, colour in zip(costly, _COSTLY, strict=False):
        groups.append((f"{_arms(arms)}: gap {gaps[arms[0]]:.2g}", colour, arms))
    if rest := [arm for arms in costly[len(_COSTLY) :] for arm in arms]:
        groups.append(("the other arms", _OTHERS, rest))
    return groups


def _draw_arms(axes: Axes, case: Case, groups: list[tuple[str, str, list[int]]]) -> None:
    """Draw the arms in the plane of the direction and of their widest spread beside it."""
    vectors, direction = case.instance.of_set(case.costliest_set)
    length = float(np.linalg.norm(direction))
    unit = direction / (length or 1)
    along = vectors @ unit
    sideways = vectors - np.outer(along, unit)
    across: Floats = sideways @ np.linalg.svd(sideways, full_matrices=False)[2][0]
    axes.add_patch(Circle((0, 0), 1, fill=False, color=_OTHERS))
    for _, colour, arms in groups:
        axes.vlines(along[arms], 0, across[arms], color=colour, linewidth=0.6, alpha=0.5)
        size = 90 if colour == _BEST else 36
        axes.scatter(along[arms], across[arms], size, colour, edgecolors="white", linewidths=0.5, zorder=3)
    axes.annotate("", (length, 0), (0, 0), arrowprops={"arrowstyle": "->", "shrinkA": 0, "shrinkB": 0})
    name = "the context" if case.instance.space.is_per_arm else "theta"
    axes.set(xlim=(-1.1, 1.1), ylim=(-1.1, 1.1), aspect="equal", xticks=[-1, 0, 1], yticks=[-1, 0, 1])
    axes.set(xlabel=f"Along {name} (the arrow, of length {length:.2g})", ylabel="Across")
    axes.set_title(("The arms' parameters" if case.instance.space.is_per_arm else "The arms") + _in_set(case))


def _draw_plays(axes: Axes, case: Case, groups: list[tuple[str, str, list[int]]]) -> None:
    plays = np.diff(case.plays(case.played)[:, :, case.costliest_set].mean(axis=0), axis=0, prepend=0)
    shares = plays / np.maximum(plays.sum(axis=1, keepdims=True), 1)
    edges, below = np.append(0, case.rounds), np.zeros(len(shares))
    for name, colour, arms in groups:
        above = below + shares[:, arms].sum(axis=1)
        axes.stairs(above, edges, baseline=below, fill=True, color=colour, linewidth=0, label=name)
        below = above
    axes.set(xlim=(0, edges[-1]), ylim=(0, 1), xlabel="Round", ylabel="Share of the plays, over all runs")
    axes.yaxis.set_major_formatter(PercentFormatter(1))
    _finish(axes, "What it played" + _in_set(case))


def _draw_regrets(axes: Axes, case: Case) -> None:
    rounds = np.append(0, case.rounds)
    worst, typical = (np.pad(played.regrets, [(0, 0), (1, 0)]) for played in (case.played, case.typical))
    axes.plot(rounds, worst[:_RUNS_DRAWN].T, color="#555555", linewidth=0.5, alpha=0.25)
    axes.plot(rounds, worst.mean(axis=0), color="black", linewidth=2, label="mean")
    axes.plot(rounds, typical.mean(axis=0), "--", color="#0072B2", linewidth=2, label="on random instances")
    axes.set(xlim=(0, rounds[-1]), ylim=(0, None), xlabel="Round", ylabel="Cumulative regret")
    axes.yaxis.set_major_formatter(PLAIN)
    axes.legend(loc="upper left", frameon=False)
    _finish(axes, f"The regret of {min(len(worst), _RUNS_DRAWN)} runs")


def _finish(axes: Axes, title: str) -> None:
    axes.locator_params("x", nbins=4)
    axes.xaxis.set_major_formatter(PLAIN)
    axes.set_title(title)


def _in_set(case: Case) -> str:
    return f" in {set_noun(case)} {case.costliest_set}" if case.instance.space.sets > 1 else ""


def _arms(arms: list[int]) -> str:
    if len(arms) > 4:
        return f"{len(arms):,} arms"
    return f"arm{'s' if len(arms) > 1 else ''} {', '.join(map(str, arms))}"


def _sentence(text: str) -> str:
    return text[0].upper() + text[1:]
