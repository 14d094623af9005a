"""These are the stable-baselines3 agents and their settings."""

import sys
from collections.abc import Mapping
from importlib import metadata
from typing import Any, ClassVar

from agents.common import Configurable, brief, require_extra, setting


class BuildsAModelError(Exception):
    """A user's function has returned a model of the library, which must play through its own ``learn``."""


def is_a_model(built: object) -> bool:
    """Return whether it is one of the library's algorithms, without importing those."""
    module = sys.modules.get("stable_baselines3.common.base_class")
    return module is not None and isinstance(built, module.BaseAlgorithm)


class Trainer(Configurable):
    """A trainer is an algorithm that plays through the library's own ``learn``."""

    policy: str = setting(
        "shared", "shared scores each arm with the same weights; flat is one MLP", choices=("shared", "flat")
    )
    width: int = setting(64, "units in each hidden layer", at_least=1, at_most=4096)
    depth: int = setting(1, "hidden layers; 0 is a linear model", at_least=0, at_most=16)
    gamma: float = setting(0.0, "discount; a bandit's rounds do not affect each other", at_least=0, at_most=1)
    policy_kwargs: object = setting(None, "a dict for the library's policy, such as its net_arch")

    algorithm: ClassVar[str]

    def __init__(self, **settings: object) -> None:
        name = f"sb3_{self.algorithm.lower()}"
        self.apply_settings(name, settings)
        if not isinstance(self.policy_kwargs, Mapping | None):
            raise ValueError(f"{name}: policy_kwargs must be a dict, got {brief(self.policy_kwargs)}.")
        require_extra("sb3", name, "stable_baselines3", "sb3_contrib", "torch")

    @staticmethod
    def versions() -> list[str]:
        return [metadata.version(name) for name in ("stable-baselines3", "sb3-contrib", "torch")]

    def model(self, env: Any) -> Any:
        """Build the library's model for a run."""
        from hcsa_gym.sb3.runs import named_model  # needs the extra

        settings: dict[str, Any] = self.resolved_settings
        return named_model(self.algorithm, env, **settings)


class PPO(Trainer):
    r"""stable-baselines3's PPO; MaskablePPO where the env masks arms. Needs the extra sb3.

    Source: Schulman et al. (2017), Proximal Policy Optimization Algorithms.
    Rule: Draw from a softmax policy. Train it on $\min(q G, \text{clip}(q) G)$, where $G$ is the reward less
        its prediction and $q$ is the ratio of the arm's new chance to its old one.
    Fails: It learns far more slowly than a ridge on linear rewards, and credits late rewards to the wrong
        round.
    """

    algorithm = "PPO"

    learning_rate: float = setting(0.01, "Adam's step size", above=0)
    n_steps: int = setting(64, "rounds between updates", at_least=2, at_most=10**6)
    batch_size: int = setting(64, "rounds in a gradient step", at_least=2)
    n_epochs: int = setting(4, "passes over each rollout", at_least=1)
    clip_range: float = setting(0.2, "bound on the change of a probability ratio", above=0)
    ent_coef: float = setting(0.0, "weight of the entropy bonus", at_least=0)


class A2C(Trainer):
    r"""stable-baselines3's A2C, which ignores masks. Needs the extra sb3.

    Source: Mnih et al. (2016), Asynchronous Methods for Deep Reinforcement Learning.
    Rule: Draw from a softmax policy. Train it on $G \log \pi$, where $G$ is the reward less its prediction
        and $\pi$ is the played arm's chance.
    Fails: It learns far more slowly than a ridge on linear rewards, and credits late rewards to the wrong
        round.
    """

    algorithm = "A2C"

    learning_rate: float = setting(0.01, "RMSprop's step size", above=0)
    n_steps: int = setting(16, "rounds between updates", at_least=1, at_most=10**6)
    ent_coef: float = setting(0.0, "weight of the entropy bonus", at_least=0)


class DQN(Trainer):
    """stable-baselines3's DQN, which ignores masks. Needs the extra sb3.

    Source: Mnih et al. (2015), Human-level Control through Deep Reinforcement Learning.
    Rule: Play the largest output $Q$ of a network or, with a falling chance, at random. Train it to predict
        the rewards of stored rounds.
    Fails: It learns more slowly than a ridge on linear rewards, and credits late rewards to the wrong round.
    """

    algorithm = "DQN"

    learning_rate: float = setting(0.001, "Adam's step size", above=0)
    batch_size: int = setting(64, "rounds in a gradient step", at_least=1, at_most=10**6)
    buffer_size: int = setting(100_000, "rounds kept for replay", at_least=1)
    learning_starts: int = setting(50, "rounds of uniform play before learning", at_least=0)
    train_freq: int = setting(4, "rounds between gradient steps", at_least=1)
    exploration_fraction: float = setting(
        0.05, "share of the horizon over which epsilon falls", above=0, at_most=1
    )
    exploration_final_eps: float = setting(0.01, "epsilon after that", at_least=0, at_most=1)


TRAINERS: dict[str, type[Trainer]] = {"sb3_ppo": PPO, "sb3_a2c": A2C, "sb3_dqn": DQN}
