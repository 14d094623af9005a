"""These policies score each arm's context with the same weights."""

from typing import Any

import torch
from sb3_contrib.common.maskable.policies import MaskableActorCriticPolicy
from stable_baselines3.common.policies import ActorCriticPolicy
from stable_baselines3.common.type_aliases import Schedule
from stable_baselines3.dqn.policies import DQNPolicy, QNetwork
from torch import nn


class ArmScorer(nn.Module):
    """This network scores each arm from flattened contexts, by a linear term plus a small network."""

    def __init__(self, dim: int, layers: list[int], activation: type[nn.Module] = nn.Tanh) -> None:
        super().__init__()
        self.dim = dim
        self.linear = nn.Linear(dim, 1)
        hidden: list[nn.Module] = []
        for inputs, outputs in zip([dim, *layers], layers, strict=False):
            hidden += [nn.Linear(inputs, outputs), activation()]
        self.network = nn.Sequential(*hidden, nn.Linear(layers[-1], 1)) if layers else None

    def forward(self, flat: torch.Tensor) -> torch.Tensor:
        contexts = flat.reshape(len(flat), -1, self.dim)
        scores: torch.Tensor = self.linear(contexts)
        return (scores if self.network is None else scores + self.network(contexts)).squeeze(-1)


class _ActorAndCritic(nn.Module):
    def __init__(self, n_arms: int, dim: int, layers: list[int], activation: type[nn.Module]) -> None:
        super().__init__()
        self.latent_dim_pi, self.latent_dim_vf = n_arms, 2
        self.actor, self.critic = ArmScorer(dim, layers, activation), ArmScorer(dim, layers, activation)

    def forward(self, flat: torch.Tensor) -> tuple[torch.Tensor, torch.Tensor]:
        return self.forward_actor(flat), self.forward_critic(flat)

    def forward_actor(self, flat: torch.Tensor) -> torch.Tensor:
        return self.actor(flat)

    def forward_critic(self, flat: torch.Tensor) -> torch.Tensor:
        """Pool the arms' scores, so that the value does not depend on their order."""
        scores = self.critic(flat)
        return torch.stack([scores.mean(dim=1), scores.amax(dim=1)], dim=1)


class _SharesWeights:
    observation_space: Any
    net_arch: Any
    activation_fn: Any

    def _build_mlp_extractor(self) -> None:
        n_arms, dim = self.observation_space.shape
        self.mlp_extractor: Any = _ActorAndCritic(n_arms, dim, self.net_arch, self.activation_fn)

    def _build(self, lr_schedule: Schedule) -> None:
        super()._build(lr_schedule)  # type: ignore[misc]
        self.action_net: Any = nn.Identity()  # the library's last layer would mix the arms


class SharedPolicy(_SharesWeights, ActorCriticPolicy):
    """PPO and A2C use this policy on observations of shape (n_arms, dim)."""


class SharedMaskablePolicy(_SharesWeights, MaskableActorCriticPolicy):
    """MaskablePPO uses this policy on observations of shape (n_arms, dim)."""


class SharedDQNPolicy(DQNPolicy):
    """DQN uses this policy on observations of shape (n_arms, dim)."""

    def make_q_net(self) -> QNetwork:
        network: Any = super().make_q_net()
        dim = network.observation_space.shape[1]
        network.q_net = ArmScorer(dim, self.net_arch, self.activation_fn).to(self.device)
        return network
