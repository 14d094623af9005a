"""HCSA+TS, from Wonyoung Kim, "Adaptive Data Augmentation for Thompson Sampling" (arXiv 2506.14479).

These are the paper's pieces, each of which can be called alone.
"""

from agents.hcsa.contexts import hypothetical_contexts, orthogonal_contexts
from agents.hcsa.estimator import coupled_pseudo_rewards, hcsa_estimate, reference_estimate
from agents.hcsa.sampler import hypothetical_probabilities, sample_candidate_arm
from agents.hcsa.schedule import augmentation_budget, exploration_scale, first_phase_length, max_trials

__all__ = [
    "augmentation_budget",
    "coupled_pseudo_rewards",
    "exploration_scale",
    "first_phase_length",
    "hcsa_estimate",
    "hypothetical_contexts",
    "hypothetical_probabilities",
    "max_trials",
    "orthogonal_contexts",
    "reference_estimate",
    "sample_candidate_arm",
]
