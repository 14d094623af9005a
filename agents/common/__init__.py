"""All that hcsa_gym needs from this package beside its public names. Users may not rely on it."""

from agents.common.estimating import Chances, chances_of, has_estimate, has_linear_model
from agents.common.extras import MissingExtraError, require_extra
from agents.common.global_random import borrowed_global_generators, global_random_state
from agents.common.jit import allocating_kernel, inlined, kernel
from agents.common.messages import brief, clipped, some, unknown
from agents.common.registry import AGENTS, NEED_AN_EXTRA, agent_class, is_built_in, name_of, require_extra_of
from agents.common.settings import LARGEST, Configurable, resolve, setting, whole_number
from agents.common.spaces import (
    DEFAULT_HORIZON,
    FOURIER_FEATURES,
    Layout,
    Seed,
    context_shape,
    encoding_mark_of,
    horizon_of,
    is_box,
    layout_of,
    one_hot,
    seeds_for,
    single_spaces,
)
from agents.common.system import refuse_newer_format, replacing, require_memory

__all__ = [
    "AGENTS",
    "DEFAULT_HORIZON",
    "FOURIER_FEATURES",
    "LARGEST",
    "NEED_AN_EXTRA",
    "Chances",
    "Configurable",
    "Layout",
    "MissingExtraError",
    "Seed",
    "agent_class",
    "allocating_kernel",
    "borrowed_global_generators",
    "brief",
    "chances_of",
    "clipped",
    "context_shape",
    "encoding_mark_of",
    "global_random_state",
    "has_estimate",
    "has_linear_model",
    "horizon_of",
    "inlined",
    "is_box",
    "is_built_in",
    "kernel",
    "layout_of",
    "name_of",
    "one_hot",
    "refuse_newer_format",
    "replacing",
    "require_extra",
    "require_extra_of",
    "require_memory",
    "resolve",
    "seeds_for",
    "setting",
    "single_spaces",
    "some",
    "unknown",
    "whole_number",
]
