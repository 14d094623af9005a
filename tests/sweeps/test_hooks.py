"""Each documented hook, when a subclass overrides it, is called. Or else the class is refused."""

import re

import gymnasium as gym
import numpy as np
import pytest

import agents
import hcsa_gym
from agents.common import agent_class
from agents.common.registry import MODELS, registered_class
from hcsa_gym.envs.linear import problem_class
from hcsa_gym.envs.registry import env_ids
from hcsa_gym.envs.single import BanditEnv
from learners import LEARNERS
from log_files import COLUMNS, drinks_log
from support import ANY_ARMS, ROOT, env_settings, play, random_rounds

LOG = drinks_log(12)


def documented(name):
    page = (ROOT / "docs/reference/python.md").read_text()
    return re.search(rf"::: {name}\n\s+options: {{members: \[(.*)\]", page)[1].split(", ")


class Reached(BaseException):
    """No handler of errors catches it."""


def with_hook(parent, hook):
    def reach(*_, **__):
        raise Reached

    return type("Mine", (parent,), {hook: classmethod(reach) if hook == "planned_model" else reach})


def assert_reached_or_refused(hook, use):
    with pytest.raises((Reached, ValueError)) as caught:
        use()
    if caught.type is ValueError:
        assert re.search(rf"Mine defines {hook}, but .* never calls that.*Override \w+", str(caught.value))


def in_a_run(kind, settings, folder):
    env = gym.make("ClickCB-v0", dim=3, n_arms=3, horizon=3)
    hcsa_gym.run(env, kind(env, seed=0, **settings), seed=0)


def in_a_policy(kind, settings, folder):
    kind.resolve_settings("Mine", settings)
    policy = hcsa_gym.Policy.fit((kind, settings), LOG, **COLUMNS)
    policy.choose(LOG[:2])
    policy.save(folder / "policy.npz")
    policy.decide(LOG[:1])
    policy.estimate(LOG[:1])


# Where the package has no call for a hook. Only users ask for the uncertainty, and call predict.
NOT_ASKED = {
    in_a_run: {"uncertainty", "probabilities", "save", "predict"},
    in_a_policy: {"uncertainty", "logged_scalars", "predict"},
}


@pytest.mark.parametrize("use", NOT_ASKED)
@pytest.mark.parametrize("name", ANY_ARMS)
def test_an_agents_hooks(name, use, tmp_path):
    for hook in set(documented("agents.Agent")) - NOT_ASKED[use]:
        kind = with_hook(agent_class(name), hook)
        assert_reached_or_refused(hook, lambda kind=kind: use(kind, LEARNERS[name][1], tmp_path))


@pytest.mark.parametrize("name", ANY_ARMS)
def test_a_users_scores_decide_the_arm_or_are_refused(name):
    class Second(agent_class(name)):
        def scores(self, contexts, mask):
            return 1.0 * np.broadcast_to(np.arange(mask.shape[1]) == 1, mask.shape)

    settings = {"arms": "basis", "theta": [1, 0.75, 0], "noise_kind": "bernoulli"}
    if "scores" in Second.bypassed_hooks:
        with pytest.raises(ValueError, match="Override choose instead"):
            hcsa_gym.compare("FixedLinCB-v0", [Second], settings)
        with pytest.raises(AssertionError, match="Override choose instead"):
            agents.check_agent(Second)
        return
    env = gym.make_vec("FixedLinCB-v0", 2, horizon=8, **settings)
    assert hcsa_gym.run(env, Second(env, seed=0), seed=0).cumulative_regret[:, -1].tolist() == [2, 2]
    assert Second(dim=2).probabilities(np.ones((3, 2))).tolist() == [0, 1, 0]


def test_hcsas_own_scores_are_those_of_its_kernel():
    class Same(agents.HCSATS):
        def scores(self, contexts, mask):
            return super().scores(contexts, mask)

    game = random_rounds(300, 4, 3)
    assert play(Same(dim=3, seed=1), *game) == play(agents.HCSATS(dim=3, seed=1), *game)


def test_a_class_that_calls_the_method_itself_is_not_refused():
    class Chooser(agents.SquareCB):
        def scores(self, contexts, mask):
            return -self.model.means(contexts)

        def choose(self, contexts, mask):
            return self.random.best_arms(self.scores(contexts, mask), mask)

    class Actor(agents.SquareCB):
        def scores(self, contexts):
            return contexts[:, 0]

        def act(self, contexts):
            return self.scores(contexts).argmax()

    assert Chooser(dim=1).act([[1.0]]) == 0
    assert Actor(dim=1).act(np.array([[1.0], [2.0]])) == 1


NEEDS = {"row_widths": "widths", "predict": "widths", "row_draws": "draws", "sample": "draws"}


@pytest.mark.parametrize("name", MODELS)
def test_a_models_hooks(name):
    def use(kind, hook):
        rule = {"widths": "lin_ucb", "draws": "lin_ts", None: "greedy"}[NEEDS.get(hook)]
        hcsa_gym.compare("ClickCB-v0", [(rule, {"reward_model": kind()})], seeds=1, horizon=2, jobs=1)

    parent = registered_class("model", name, MODELS)
    for hook in documented("agents.RewardModel"):
        kind = with_hook(parent, hook)
        if hook == "catch_up":
            assert_reached_or_refused(
                hook, lambda k=kind: hcsa_gym.Policy.fit("greedy", LOG, reward_model=k, **COLUMNS)
            )
        elif NEEDS.get(hook, "means") in parent.provides:
            assert_reached_or_refused(hook, lambda kind=kind, hook=hook: use(kind, hook))


def test_a_subclass_of_the_ridge_is_not_dropped_for_a_discount():
    mine = type("Mine", (registered_class("model", "ridge", MODELS),), {})
    with pytest.raises(ValueError, match="Mine would have no effect"):
        agents.make("greedy", dim=2, reward_model=mine, discount=0.9)


@pytest.mark.parametrize("hook", documented("hcsa_gym.LinearProblem"))
@pytest.mark.parametrize("env_id", env_ids())
def test_a_problems_hooks(env_id, hook):
    settings = {"data": drinks_log(), **COLUMNS} if env_id == "LogCB-v0" else env_settings(env_id)
    kind = with_hook(problem_of(env_id), hook)
    assert_reached_or_refused(hook, lambda: BanditEnv(kind, **settings).reset(seed=0))


def problem_of(env_id):
    return problem_class(gym.spec(env_id).kwargs["problem"])


@pytest.mark.parametrize(
    "env_id", [one for one in env_ids() if "means" not in problem_of(one).bypassed_hooks]
)
def test_the_means_that_a_subclass_computes_are_the_envs(env_id):
    class Mine(problem_of(env_id)):
        def means(self, contexts, rounds):
            return np.full_like(super().means(contexts, rounds), 0.02)

    env = BanditEnv(Mine, **env_settings(env_id))
    env.reset(seed=0)
    np.testing.assert_allclose(env.step(0)[4]["mean_rewards"], 0.02)


def test_the_theta_that_a_subclass_draws_is_the_envs():
    class Mine(problem_of("MaskedLinCB-v0")):
        def reset(self, rng):
            self.theta = np.array([3.0, 4.0])

    env = BanditEnv(Mine, dim=2)
    contexts, _ = env.reset(seed=0)
    np.testing.assert_allclose(env.step(0)[4]["mean_rewards"], contexts @ env.theta)
