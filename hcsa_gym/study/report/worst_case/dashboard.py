"""A search's TensorBoard folder has a run for each agent, which follows its search and then its result."""

from collections.abc import Sequence
from pathlib import Path

from hcsa_gym.choices.agent_choice import AgentChoice
from hcsa_gym.intervals import mean_interval
from hcsa_gym.loop.curves import Curves, remove_curves
from hcsa_gym.study.report.dashboard import run_names
from hcsa_gym.study.search.case import Case
from hcsa_gym.study.search.stages import Search, Watcher

_LEADER = "search/leading_regret_on_the_seeds_that_chose_it"
_WORST, _TYPICAL = "worst_case/lower_bound", "worst_case/typical_regret"


class SearchDashboard(Watcher):
    """The search's step is the number of runs so far, and the result's is the round."""

    def __init__(self, folder: Path, search: Search) -> None:
        self._root, self._search = folder / "tensorboard", search
        self._curves: dict[AgentChoice, Curves] = {}

    def stepped(self, agent: AgentChoice, runs: int, regret: float) -> None:
        if not self._curves:  # only now, so that a search which fails at once leaves the last one's curves
            remove_curves(self._root)
        if agent not in self._curves:
            name = run_names([one.label for one in self._search.agents])[agent.label]
            settings = self._search.space._asdict() | {"agent": agent.label, "budget": self._search.budget}
            self._curves[agent] = Curves(self._root / name, settings)
        self._curves[agent].add_columns([runs], {_LEADER: [regret]})

    def add_results(self, cases: Sequence[Case]) -> None:
        for case in cases:
            mean, lower, upper = mean_interval(case.played.regrets)
            columns = {_WORST: mean, _TYPICAL: case.typical.regrets.mean(axis=0)}
            columns |= {"interval/lower_bound_lower": lower, "interval/lower_bound_upper": upper}
            lists = {tag: values.tolist() for tag, values in columns.items()}
            self._curves[case.agent].add_columns(case.rounds.tolist(), lists)

    def close(self) -> None:
        for curves in self._curves.values():
            curves.close()
