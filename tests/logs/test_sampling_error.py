"""A log's own sampling error, against its formula."""

import numpy as np
import pytest

import hcsa_gym
from hcsa_gym.loop.sampling_error import sampling_error_of, variance_of_difference, variances_by_round
from hcsa_gym.trace import Counted, Trace
from log_files import COLUMNS, drinks_log
from support import Fixed


def replayed(rows, rewards, clusters=None):
    return Trace(None, None, None, None, None, Counted(rows, rewards), clusters)


def test_by_hand():
    """Rows 0, 1 and 2 pay 1, 0 and 1. Two seeds count two rows each."""
    first = sampling_error_of(replayed(np.array([[0, 1], [1, 2]]), np.array([[1.0, 0], [0, 1]])))
    second = sampling_error_of(replayed(np.array([[0, 2], [0, 1]]), np.array([[1.0, 1], [1, 0]])))
    assert first.shifts.tolist() == [0.25, -0.5, 0.25]
    assert second.shifts.tolist() == [0.25, -0.375, 0.125]
    assert first.variance == 1.5 * 0.375 + 2 * (0.5 * 1.5 / 2) ** 2  # a row is counted 1.5 times, typically
    assert variance_of_difference(first, second) == 1.5 * 2 * 0.125**2


def test_a_clusters_shifts_are_added_before_they_are_squared():
    rows = np.array([[0, 1], [1, 2]])
    found = sampling_error_of(replayed(rows, np.array([[1.0, 0], [0, 1]]), np.array([7, 8, 7])[rows]))
    assert found.shifts.tolist() == [0.5, -0.5]


@pytest.mark.parametrize("rows_a_cluster", [1, 6])
def test_every_round_has_the_variance_of_a_run_that_ends_there(rows_a_cluster):
    rng, rounds = np.random.default_rng(0), np.array([1, 7, 30])
    rewards = 1000 + rng.normal(size=50)
    first, second = (np.array([rng.permutation(50)[:30] for _ in range(4)]) for _ in range(2))
    one, other = (replayed(rows, rewards[rows], rows // rows_a_cluster) for rows in (first, second))

    def luck(trace, end):
        return sampling_error_of(
            replayed(*(part[:, :end] for part in (*trace.counted, trace.counted_clusters)))
        )

    expected = [variance_of_difference(luck(one, end), luck(other, end)) for end in rounds]
    np.testing.assert_allclose(variances_by_round(rounds, one, other), expected)
    assert variances_by_round(rounds, one)[-1] == pytest.approx(luck(one, 30).variance)


@pytest.mark.slow
def test_many_seeds_do_not_make_a_small_log_sure():
    """Tea and coffee both earn 0.4. In this log they differ by luck, which seeds alone would call clear."""
    log = drinks_log(seed=1)
    results = hcsa_gym.compare("LogCB-v0", (Fixed, {"arm": [0, 2]}), {"data": log, **COLUMNS}, seeds=30)
    summary, gaps = results.summary(), np.diff(results.per_seed().reward.to_numpy().reshape(2, -1), axis=0)
    assert abs(gaps.mean()) > 4 * gaps.std() / np.sqrt(30)
    assert summary.verdict.tolist() == ["best mean", "no clear difference"]
    half = (summary.per_round_ci_high - summary.reward_per_round).to_numpy()
    np.testing.assert_allclose(half, 1.96 * np.sqrt(1.5 * 0.4 * 0.6 / 200), rtol=0.12)


@pytest.mark.filterwarnings("ignore::hcsa_gym.errors.TableWarning")
def test_no_clicks_do_not_give_an_empty_interval():
    results = hcsa_gym.compare("LogCB-v0", Fixed, {"data": drinks_log().assign(click=0), **COLUMNS}, seeds=5)
    assert 1.5 < results.summary().ci_high[0] < 3
