"""All that hcsa_gym needs from this package beside its public names. Users may not rely on it."""

from agents.common.jit import allocating_kernel, inlined, kernel
from agents.common.messages import brief, clipped, some, unknown
from agents.common.registry import AGENTS, agent_class, name_of
from agents.common.settings import LARGEST, Configurable, resolve, setting, whole_number
from agents.common.spaces import (
    DEFAULT_HORIZON,
    Layout,
    Seed,
    context_shape,
    horizon_of,
    is_box,
    layout_of,
    seeds_for,
    single_spaces,
)
from agents.common.system import replacing, require_memory

__all__ = [
    "AGENTS",
    "DEFAULT_HORIZON",
    "LARGEST",
    "Configurable",
    "Layout",
    "Seed",
    "agent_class",
    "allocating_kernel",
    "brief",
    "clipped",
    "context_shape",
    "horizon_of",
    "inlined",
    "is_box",
    "kernel",
    "layout_of",
    "name_of",
    "replacing",
    "require_memory",
    "resolve",
    "seeds_for",
    "setting",
    "single_spaces",
    "some",
    "unknown",
    "whole_number",
]
