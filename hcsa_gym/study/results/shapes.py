"""In a suite, an agent may handle only one of the two shapes of observation."""

from hcsa_gym.study.experiment.plan import Experiment
from hcsa_gym.study.results.manifest import Ran


def excused(experiment: Experiment, ran: Ran) -> Ran:
    """Without the failures of agents that played every problem of one shape and none of the other."""
    if experiment.suite_version in (None, 1):
        return ran
    shapes = [
        {env.label for env in experiment.envs if env.layout.per_arm == per_arm} for per_arm in (False, True)
    ]
    one_shape = {}
    for agent in experiment.agents:
        played = {pairing.env.label for pairing in ran.reported if pairing.agent is agent}
        if all(shapes) and played in shapes:
            has_one_context = played == shapes[1]
            one_shape[agent.label] = "one context a round" if has_one_context else "a context for each arm"
    keys = {pairing.key for pairing in experiment.pairings() if pairing.agent.label in one_shape}
    failures = {key: error for key, error in ran.failures.items() if key not in keys}
    return ran._replace(failures=failures, one_shape=one_shape)
