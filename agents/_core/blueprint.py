"""What an agent and its models are built for."""

import dataclasses
from collections.abc import Sequence
from typing import Any

from agents._core.inputs import Inputs
from agents.common import Layout


class Blueprint:
    """A blueprint holds a problem's layout, a seed for each learner, and the checks of their arrays.

    With a feature map, ``layout.dim`` is the number of features. ``shape`` is (learners, blocks, dim).
    """

    def __init__(self, layout: Layout, seeds: Sequence[int], inputs: Inputs | None = None) -> None:
        self.layout = layout
        self.seeds = seeds
        self.learners = len(seeds)
        self.shape = (len(seeds), layout.blocks, layout.dim)
        self.inputs = inputs or Inputs(layout, len(seeds))

    def with_layout(self, **changes: Any) -> "Blueprint":
        """Return a blueprint for the same learners, with some fields of the layout changed."""
        return Blueprint(dataclasses.replace(self.layout, **changes), self.seeds)
