"""Every agent finds an obviously best arm in ``Policy.fit``, and gives a new arm its turn."""

import warnings

import numpy as np
import pandas as pd
import pytest

from agents.common import has_estimate
from hcsa_gym import Policy
from learners import LEARNERS

ROWS = 90
NEW_ROWS = pd.DataFrame({"x": [-1.0, 0.0, 1.0]})
NAMES = np.array(["a", "b", "c"])


def outcomes(label, means):
    """For each row and arm. An agent for chances gets them in its range."""
    rng = np.random.default_rng(0)
    values = np.array(means) + 0.1 * rng.normal(size=(ROWS, 3))
    name, settings = LEARNERS[label]
    is_for_chances = "logistic" in f"{name} {settings}"
    return pd.DataFrame({"x": rng.normal(size=ROWS)}), values / 6 if is_for_chances else values


def log_of(label, means, is_sorted):
    frame, values = outcomes(label, means)
    arms = np.arange(ROWS) * 3 // ROWS if is_sorted else np.arange(ROWS) % 3
    return frame.assign(arm=NAMES[arms], y=values[np.arange(ROWS), arms])


def best_guesses(policy):
    return set(policy.choose(NEW_ROWS, explore=False))


@pytest.mark.parametrize("shuffle", [True, False])
@pytest.mark.parametrize("label", LEARNERS)
class TestAnObviouslyBestArm:
    def test_on_a_table(self, label, shuffle):
        frame, values = outcomes(label, [1, 5, 1])
        table = frame.assign(**dict(zip(NAMES, values.T, strict=True)))[: ROWS // 2]
        assert best_guesses(Policy.fit(LEARNERS[label], table, rewards=list(NAMES), shuffle=shuffle)) == {"b"}

    @pytest.mark.parametrize("is_sorted", [True, False])
    def test_on_a_log(self, label, shuffle, is_sorted):
        log = log_of(label, [1, 5, 1], is_sorted)
        assert best_guesses(Policy.fit(LEARNERS[label], log, action="arm", reward="y", shuffle=shuffle)) == {
            "b"
        }

    def test_as_a_cost(self, label, shuffle):
        log = log_of(label, [5, 1, 5], is_sorted=False)
        assert best_guesses(Policy.fit(LEARNERS[label], log, action="arm", cost="y", shuffle=shuffle)) == {
            "b"
        }


@pytest.mark.parametrize(("role", "best"), [("reward", "b"), ("cost", "a")])
@pytest.mark.parametrize("label", [label for label in LEARNERS if "logistic" not in str(LEARNERS[label])])
def test_large_outcomes_give_the_best_arm_or_a_warning(label, role, best):
    log = log_of(label, [200, 300, 250], is_sorted=False)
    log = log[(log.arm == "c") | (log.index < ROWS * 2 / 3)]
    with warnings.catch_warnings(record=True, action="always") as caught:
        policy = Policy.fit(LEARNERS[label], log, action="arm", **{role: "y"})
    has_warned = any("has not reached the size" in str(warning.message) for warning in caught)
    assert has_warned or best_guesses(policy) == {best}


@pytest.mark.parametrize("role", ["reward", "cost"])
@pytest.mark.parametrize("label", [label for label in LEARNERS if label != "hcsa_ts_literal"])
def test_a_new_arm_starts_at_the_known_arms_level(label, role):
    log = log_of(label, [4, 5, 4.5], is_sorted=False)
    policy = Policy.fit(LEARNERS[label], log, action="arm", **{role: "y"})
    policy.add_arms(["new"])
    if not has_estimate(policy.agent):
        assert policy.probabilities(NEW_ROWS)[:, -1].min() > 0
        return
    *known, new = policy.estimate(NEW_ROWS).mean()
    margin = 0.1 * abs(np.mean(known))
    assert min(known) - margin <= new <= max(known) + margin
