"""A search for the worst case starts here, from Python or the command line, and gives users its results."""

import contextlib
import html
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

from agents.common import some, unknown
from hcsa_gym.choices.syntax import call_text
from hcsa_gym.errors import AgentError
from hcsa_gym.study.execution.backends import Pool
from hcsa_gym.study.execution.runner import Resources
from hcsa_gym.study.report.markup import as_html, as_plain, printable
from hcsa_gym.study.report.progress import SearchProgress
from hcsa_gym.study.report.worst_case.account import explanation, summary_table
from hcsa_gym.study.report.worst_case.dashboard import SearchDashboard
from hcsa_gym.study.search.case import COLUMNS, Case
from hcsa_gym.study.search.folder import SearchFolder
from hcsa_gym.study.search.instance import Space
from hcsa_gym.study.search.stages import Found, Search, find_worst_cases
from hcsa_gym.version import __version__

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from pandas import DataFrame


class WorstCases:
    """The results of ``worst_case``. Print it for the table, and for what goes wrong in words.

    Each regret is a lower bound on that agent's worst case. Where a method takes an ``agent``, give its name,
    or a label such as ``"lin_ts:scale=0.1"`` if it was searched with several settings.

    Attributes:
        path: The folder with the report, or None if there was no ``out``.
    """

    def __init__(self, found: Found, path: Path | None) -> None:
        self._found, self.path = found, path

    def summary(self) -> "DataFrame":
        """Rank the agents by the worst regret that was found.

        Returns:
            A row for each agent, best first, with its ``regret`` from ``ci_low`` to ``ci_high``, its
            ``typical_regret`` on random instances, and the ``exponent`` of its regret in the horizon.
            docs/reference/worst-case.md has all the columns.
        """
        import pandas as pd  # slow to import

        return pd.DataFrame([case.row() for case in self._found.ranked], columns=COLUMNS)

    def env(self, agent: str | None = None) -> tuple[str, dict[str, Any]]:
        """Give the worst instance that was found for an agent.

        Args:
            agent: Which one, if there are several.

        Returns:
            An env's id and its settings, for ``gym.make(env_id, **settings)`` or for ``compare``.
        """
        return self._case(agent).instance.env()

    def explain(self, agent: str | None = None) -> str:
        """Say what goes wrong on an agent's worst instance.

        Args:
            agent: Which one, if there are several.

        Returns:
            A few sentences.
        """
        return explanation(self._case(agent))

    def plot(self, agent: str | None = None) -> "Figure":
        """Draw one of the report's figures in your own Matplotlib style.

        Args:
            agent: Draw this agent's instance and what it played there. By default all agents are ranked.

        Returns:
            The Matplotlib figure. Write it to a file with its ``savefig``.
        """
        from hcsa_gym.study.report.figures.canvas import embed_truetype, users_figure  # slow to import
        from hcsa_gym.study.report.worst_case.figures import draw_case, draw_ranking

        case = None if agent is None and self._found.cases else self._case(agent)
        figure = users_figure()
        embed_truetype(figure)
        if case is None:
            draw_ranking(figure, self._found)
        else:
            draw_case(figure, case)
        return figure

    def __repr__(self) -> str:
        accounts = [printable(explanation(case)) for case in self._found.ranked]
        return "\n\n".join([as_plain(summary_table(self._found)), *accounts])

    def _repr_html_(self) -> str:
        accounts = "".join(f"<p>{html.escape(explanation(case))}</p>" for case in self._found.ranked)
        table = as_html(summary_table(self._found))
        return f'<div class="tex2jax_ignore mathjax_ignore">{table}{accounts}</div>'

    def _case(self, agent: str | None) -> Case:
        cases = self._found.cases
        labels = [case.agent.label for case in cases]
        matches = [case for case in cases if case.agent.label == agent]
        matches = matches or [case for case in cases if agent in (None, case.agent.name)]
        if not matches:
            raise ValueError(unknown("agent", agent, labels))
        if len(matches) > 1:
            raise ValueError(f"Give the agent as one of: {some(case.agent.label for case in matches)}.")
        return matches[0]


def worst_case(
    agents: Any,
    *,
    dim: int = 3,
    n_arms: int = 6,
    horizon: int = 2000,
    noise: float = 1.0,
    contexts: str = "fixed",
    sets: int | None = None,
    budget: int = 8000,
    seed: int = 0,
    out: str | PathLike[str] | None = None,
    jobs: int | None = None,
    scheduler: str | None = None,
    progress: bool = False,
) -> WorstCases:
    """Search the unit ball for the theta and the arms on which each agent has the most regret.

    No search can try every instance, so each regret that it reports is a lower bound on the worst case.

    Args:
        agents: As in ``compare``. Each setting of a grid gets a search of its own.
        dim: The features in a context.
        n_arms: The arms in a round.
        horizon: The rounds in a run.
        noise: The standard deviation of the Gaussian noise.
        contexts: ``"fixed"`` for the same arms in every round; ``"sets"`` for a few sets of arms that
            alternate or follow each other; or ``"per_arm"`` for a parameter for each arm, and a few contexts.
        sets: How many sets or contexts take turns. By default 3, or with ``"per_arm"`` at least ``dim``.
        budget: The runs that each agent's search may play. Measuring its result takes some more.
        seed: It decides the whole search, and the seeds that are reported.
        out: The folder for the report, the instances and the dashboard. The same call goes on from what it
            holds. Without one, nothing is kept.
        jobs: Local processes; by default all cores, unless the work is too small to gain.
        scheduler: The address of a Dask scheduler, in place of ``jobs``.
        progress: Show a progress bar.

    Returns:
        Each agent's worst instance, with its regret on seeds that had no part in the search.

    Raises:
        AgentError: An agent failed. The others' results are reported all the same, and are its ``results``.
    """
    resources = Resources(jobs, scheduler)
    search = Search.checked(agents, Space.checked(dim, n_arms, horizon, noise, contexts, sets), budget, seed)
    command = call_text("worst_case", agents, **_arguments(search))
    folder = None if out is None else Path(out).expanduser()
    found = conduct_search(search, command, resources, folder, progress)
    results = WorstCases(found, folder)
    raise_breakdowns(found, folder, results)
    return results


def conduct_search(
    search: Search, command: str, resources: Resources, out: Path | None, progress: bool
) -> Found:
    """Run a search into a folder, and write its report. With no folder, nothing is drawn or kept."""
    with Pool(resources.jobs, resources.scheduler) as pool:
        if out is None:
            return find_worst_cases(search, pool, None, [SearchProgress(progress)])
        folder = SearchFolder(out)
        with folder.claimed(), contextlib.closing(SearchDashboard(folder.folder, search)) as dashboard:
            found = find_worst_cases(search, pool, folder, [SearchProgress(progress), dashboard])
            pool.close()
            dashboard.add_results(found.cases)
            _write_results(found, folder, command)
        return found


def raise_breakdowns(found: Found, out: Path | None, results: object = None) -> None:
    """Raise one error for the agents that failed, if any did."""
    if not found.breakdowns:
        return
    breakdowns = list(found.breakdowns.values())
    where = "With out=, its folder" if out is None else f"The folder {out / 'instances'}"
    advice = f"{where} has the instance on which each failed, as an experiment file."
    error = AgentError("\n".join([*(str(breakdown.error) for breakdown in breakdowns), advice]))
    error.results = results
    raise error from breakdowns[0].error


def _write_results(found: Found, folder: SearchFolder, command: str) -> None:
    from hcsa_gym.study.report.worst_case.page import write_report  # Matplotlib is slow to import

    write_report(found, folder.folder, command)
    cases = []
    for case in found.ranked:
        env_id, settings = case.instance.env()
        # JSON has no NaN.
        figures = {key: None if value != value else value for key, value in case.row().items()}
        cases.append(figures | {"env": env_id, "settings": settings})
    record = {"complete": True, "version": __version__, "command": command, **_arguments(found.search)}
    failures = [str(breakdown.error) for breakdown in found.breakdowns.values()]
    folder.write_manifest(record | {"cases": cases, "failures": failures})


def _arguments(search: Search) -> dict[str, object]:
    return search.space._asdict() | {"budget": search.budget, "seed": search.seed}
