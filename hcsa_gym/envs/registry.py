"""This is the one list of envs."""

import gymnasium as gym

ENTRY_POINT = "hcsa_gym.envs.single:BanditEnv"


def register(env_id: str, problem: object, **defaults: object) -> None:
    """Make a problem available to ``gym.make``, ``gym.make_vec`` and ``compare``.

    Args:
        env_id: The new id, such as ``"Corners-v0"``.
        problem: A subclass of ``LinearProblem``, or a function ``(rng, n_arms, dim)`` that draws one round's
            contexts.
        **defaults: New defaults for the problem's settings.
    """
    gym.register(
        env_id,
        entry_point=ENTRY_POINT,
        vector_entry_point="hcsa_gym.envs.vector:BanditVectorEnv",
        kwargs={"problem": problem, **defaults},
        # The env checks its own use, and a wrapper would hide action_masks() and theta.
        order_enforce=False,
        disable_env_checker=True,
    )


def env_ids() -> list[str]:
    """Return the ids of our envs, and of those that users have registered."""
    return [env_id for env_id, spec in gym.registry.items() if spec.entry_point == ENTRY_POINT]


register("MaskedLinCB-v0", "hcsa_gym.envs.masked:MaskedLinCB")
register("RandomLinCB-v0", "hcsa_gym.envs.random_contexts:RandomLinCB")
register("FixedLinCB-v0", "hcsa_gym.envs.fixed:FixedLinCB")
register("AdversarialLinCB-v0", "hcsa_gym.envs.adversarial:AdversarialLinCB")
register("CorrelatedLinCB-v0", "hcsa_gym.envs.correlated:CorrelatedLinCB")
register("DriftingLinCB-v0", "hcsa_gym.envs.drifting:DriftingLinCB")
register("PerArmLinCB-v0", "hcsa_gym.envs.per_arm:PerArmLinCB")
register("ScheduledLinCB-v0", "hcsa_gym.envs.scheduled:ScheduledLinCB")
register("TableCB-v0", "hcsa_gym.envs.table:TableCB")
register("DigitsCB-v0", "hcsa_gym.envs.table:DigitsCB")
register("ClickCB-v0", "hcsa_gym.envs.click:ClickCB")
register("WheelCB-v0", "hcsa_gym.envs.wheel:WheelCB")
register("SparseLinCB-v0", "hcsa_gym.envs.sparse:SparseLinCB")
register("NonlinearCB-v0", "hcsa_gym.envs.nonlinear:NonlinearCB")
register("DatasetCB-v0", "hcsa_gym.envs.dataset:DatasetCB")
register("CandidatesCB-v0", "hcsa_gym.envs.candidates:CandidatesCB")
register("RatingsCB-v0", "hcsa_gym.envs.ratings:RatingsCB")
register("LogCB-v0", "hcsa_gym.envs.log:LogCB")
