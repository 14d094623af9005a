"""The one loop in which an agent plays an env, and one run's curves."""

from hcsa_gym.loop.playing import run

__all__ = ["run"]
