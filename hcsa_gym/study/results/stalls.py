"""Which runs have stalled. docs/methods/statistics.md has the definition."""

from collections.abc import Mapping

import numpy as np

from agents.common import Bools
from hcsa_gym.trace import Trace

_LATE_SHARE = 0.25  # of the rounds, at the end of a run
_LEAST_PACE = 0.75  # late, over that of the whole run. Regret that grows as sqrt(t) has 0.54
_ROUNDS_AN_ARM = 10  # among the late ones. With fewer, even uniform play may miss the best arm
_TIMES_THE_MEDIAN, _MOST_OPTIMAL_SHARE = 2, 0.9
_DEVIATIONS = 4  # of a share, beyond which chance does not explain a gap
_USUAL_ARMS = 20  # for an env that does not say


def arm_count(env_settings: Mapping[str, object]) -> int:
    """Return the number of arms, from an env's settings as a results folder has them."""
    count, names = env_settings.get("n_arms"), env_settings.get("arms")
    if isinstance(count, int):
        return count
    return len(names) if isinstance(names, list) else _USUAL_ARMS


def stalled_runs(trace: Trace, n_arms: int) -> Bools | None:
    """Return for each run whether it has stalled, or None if the regret is unknown or the runs are short."""
    rounds, regret, shares = trace.rounds, trace.cumulative_regret, trace.optimal_share
    start = np.searchsorted(rounds, (1 - _LATE_SHARE) * rounds[-1], side="right") - 1
    late_rounds = rounds[-1] - rounds[start]
    if regret is None or shares is None or late_rounds < _ROUNDS_AN_ARM * n_arms:
        return None
    final, late = regret[:, -1], regret[:, -1] - regret[:, start]
    late_share = (shares[:, -1] * rounds[-1] - shares[:, start] * rounds[start]) / late_rounds
    keeps_its_pace = late / late_rounds > _LEAST_PACE * final / rounds[-1]
    avoids_the_best = late_share < 1 / (_ROUNDS_AN_ARM * n_arms)
    is_far_behind = (late > _TIMES_THE_MEDIAN * np.median(final)) & (late_share < _MOST_OPTIMAL_SHARE)
    usual_share = max(np.median(late_share), 0)
    margin = max(usual_share / 2, _DEVIATIONS * np.sqrt(usual_share / late_rounds))
    lags_its_peers = (late > _TIMES_THE_MEDIAN * np.median(late)) & (late_share < usual_share - margin)
    return keeps_its_pace & (avoids_the_best | is_far_behind | lags_its_peers)
