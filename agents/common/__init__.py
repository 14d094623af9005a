"""All that hcsa_gym needs from this package beside its public names. Users may not rely on it."""

# ruff: noqa: F401
from agents.common.archives import damaged, read_archive, refuse_newer_format
from agents.common.arrays import Bools, Codes, Floats, Ints, one_hot, resampled_counts
from agents.common.estimating import Probabilities, has_estimate, has_reward_model, probabilities_of
from agents.common.global_random import borrowed_global_generators, global_random_state
from agents.common.hooks import is_overridden, is_unpatched
from agents.common.jit import allocating_kernel, inlined, kernel, merged
from agents.common.messages import COMPILING, announce_compiling, brief, clipped, counted, some, unknown
from agents.common.model_syntax import definitions_in, is_model, model_text, short_text
from agents.common.registry import AGENTS, NEED_AN_EXTRA, agent_class, agent_families, is_built_in, name_of
from agents.common.settings import LARGEST, Configurable, setting, whole_number
from agents.common.spaces import (
    DEFAULT_HORIZON,
    Cost,
    Layout,
    Seed,
    encoding_mark_of,
    horizon_of,
    is_box,
    layout_of,
    seeds_for,
    single_spaces,
    with_spaces_of,
)
from agents.common.span import Span
from agents.common.system import MissingExtraError, replacing, require_extra, require_memory, require_writable
from agents.common.users_code import calls, describe, fingerprint, import_module, is_users
