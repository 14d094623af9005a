import pickle

import numpy as np
import pytest
from sklearn.ensemble import ExtraTreesRegressor

import agents
from agents.models.forest import Forest
from support import built, play, random_rounds, state


def fitted(contexts, rewards, weights=None, one_by_one=False, **settings):
    model = built(Forest(**settings), contexts.shape[1])
    weights = np.ones(len(rewards)) if weights is None else weights
    for rows in np.arange(len(rewards)).reshape((-1, 1) if one_by_one else (1, -1)):
        blocks = np.zeros((1, len(rows)), int)
        model.update_rows(contexts[None, rows], blocks, rewards[None, rows], weights[None, rows])
    return model


def means(model, contexts):
    return model.row_means(contexts[None])[0, 0]


def friedman(rows, seed, dim=10):
    x = np.random.default_rng(seed).random((rows, dim))
    return x, 10 * np.sin(np.pi * x[:, 0] * x[:, 1]) + 20 * (x[:, 2] - 0.5) ** 2 + 10 * x[:, 3] + 5 * x[:, 4]


@pytest.mark.parametrize("one_by_one", [False, True])
@pytest.mark.parametrize("dim", [1, 8, 19])
def test_trees_that_are_grown_until_pure_give_back_every_row(one_by_one, dim):
    rng = np.random.default_rng(dim)
    contexts, rewards = rng.normal(size=(300, dim)), rng.integers(3, size=300).astype(float)
    model = fitted(contexts, rewards, one_by_one=one_by_one, min_split=0)
    assert means(model, contexts).tolist() == rewards.tolist()


@pytest.mark.parametrize("one_by_one", [False, True])
def test_it_predicts_about_as_well_as_scikit_learns(one_by_one):
    """The idle features are neighbours here, which is hard for splits that try neighbouring columns."""
    (contexts, rewards), (probes, truth) = friedman(900, 0), friedman(1000, 1)
    theirs = ExtraTreesRegressor(32, max_features=6, random_state=0).fit(contexts, rewards)
    ours = means(fitted(contexts, rewards, one_by_one=one_by_one), probes)
    assert np.std(ours - truth) < 1.2 * np.std(theirs.predict(probes) - truth)


@pytest.mark.parametrize("one_by_one", [False, True])
def test_equal_contexts_share_a_leaf_with_their_weighted_mean(one_by_one):
    contexts = np.array([[0.0, 5], [1, 5], [0, 5], [1, 5], [0, 5]])
    model = fitted(contexts, np.array([1.0, 7, 4, 9, 99]), np.array([2.0, 1, 1, 3, 0]), one_by_one, trees=4)
    np.testing.assert_allclose(means(model, contexts[:2]), [(2 * 1 + 4) / 3, (7 + 3 * 9) / 4])
    squared_widths = [1 / 8 + 4 * (1 / 4) / 16, 1 / 8 + 4 * (1 / 5) / 16]
    np.testing.assert_allclose(model.row_widths(contexts[None, :2])[0, 0] ** 2, squared_widths)


def test_neighbouring_floats_and_huge_ones_are_told_apart():
    contexts = np.array([[1.0], [np.nextafter(1, 2)], [-1e50], [1e50], [5e-324], [0.0]])
    rewards = np.array([0, 1, 2, 1e50, 4, 5.0])
    assert means(fitted(contexts, rewards, min_split=0), contexts).tolist() == rewards.tolist()


def test_the_importances_find_the_features_that_matter():
    importances = fitted(*friedman(600, 0)).importances(0)
    assert importances.sum() == pytest.approx(1)
    assert importances[:5].min() > importances[5:].max()


def test_a_full_forest_keeps_the_latest_rows():
    contexts = np.random.default_rng(0).normal(size=(400, 2))
    model = fitted(contexts, np.repeat([5.0, 1.0], [300, 100]), one_by_one=True, max_rows=100)
    assert 75 <= model.rows.most_rows == model.block_weights.item() <= 100
    assert set(means(model, contexts)) == {1.0}


def add(model, contexts, arms, rewards):
    model.update_rows(np.array([contexts], float), np.array([arms]), np.array([rewards], float))


@pytest.mark.parametrize("at_once", [1, 21_000])
def test_a_full_forest_keeps_some_rows_of_every_arm(at_once):
    rng, model = np.random.default_rng(0), built(Forest(trees=2), 2, 3)
    add(model, rng.normal(size=(30, 2)), [0] * 30, [1.5] * 30)
    for contexts in rng.normal(size=(21_000 // at_once, at_once, 2)):
        add(model, contexts, rng.integers(1, 3, at_once), np.zeros(at_once))
    assert model.rows.most_rows <= 20_000
    assert model.row_means(np.zeros((1, 1, 2))).ravel().tolist() == [1.5, 0, 0]


def test_the_rows_that_stay_worked_by_hand():
    """Twelve of 17 stay. A quarter of those are shared by three arms, so each arm's latest row is safe."""
    model, arms = built(Forest(max_rows=16), 1, 3), [0, 0, 1, 1] + [2] * 13
    add(model, np.arange(17)[:, None], arms, np.arange(17))
    assert model.rows.of(0)[0].ravel().tolist() == [1, 3, *range(7, 17)]
    assert model.block_weights.tolist() == [[1, 1, 10]]


def test_a_row_is_stored_once_for_its_arms_and_again_when_an_arm_recurs():
    model = built(Forest(), 1, 3)
    add(model, [[5], [5], [5], [5], [6]], [2, 0, 1, 0, 1], [1, 2, 3, 4, 5])
    assert model.rows.of(0)[0].ravel().tolist() == [5, 5, 6]
    assert model.row_means(np.array([[[5.0]]])).ravel().tolist() == [3, 3, 1]


def test_a_table_of_very_many_arms_is_bounded_too():
    model = built(Forest(max_rows=20, trees=2), 1, 100)
    add(model, np.repeat(np.arange(15), 100)[:, None], np.tile(np.arange(100), 15), np.arange(1500))
    assert 400 <= model.rows.most_outcomes <= 32 * 20


def test_learners_that_fill_up_apart_learn_as_they_do_alone_and_are_saved():
    rng = np.random.default_rng(0)
    contexts, rewards = rng.normal(size=(2, 200, 2)), rng.normal(size=(2, 200))
    contexts[0] = np.repeat(contexts[0, :50], 4, axis=0)
    arms = np.stack([np.arange(200) % 4, rng.integers(4, size=200)])
    batch = built(Forest(max_rows=30), 2, 4, learners=2)
    for t in range(200):
        batch.update_rows(contexts[:, [t]], arms[:, [t]], rewards[:, [t]])
    alone = built(Forest(max_rows=30), 2, 4)
    for t in range(200):
        add(alone, contexts[0, [t]], arms[0, [t]], rewards[0, [t]])
    again = built(Forest(max_rows=30), 2, 4, learners=2)
    again.restore_arrays(batch.saved_arrays())
    assert batch.rows.outcome_counts[0] > 3 * batch.rows.outcome_counts[1] / 2
    assert batch.row_means(contexts)[0].tolist() == alone.row_means(contexts[:1])[0].tolist()
    assert batch.row_means(contexts).tolist() == again.row_means(contexts).tolist()
    assert state(batch) == state(again)


def test_a_copy_leaves_out_the_unused_nodes_and_goes_on_alike():
    contexts = np.random.default_rng(0).normal(size=(2000, 2))
    model = fitted(contexts[:1900], 1.0 * (contexts[:1900, 0] > 2))
    pickled = pickle.dumps(model)
    assert len(pickled) < 1900 * 32 * 24  # one node for each row and tree
    twin = pickle.loads(pickled)
    for one in (model, twin):
        add(one, contexts[1900:], [0] * 100, contexts[1900:, 1])
    assert means(twin, contexts).tolist() == means(model, contexts).tolist()


def test_seeds_differ_and_repeat():
    contexts, rewards = random_rounds(60, 3, 4)

    def estimates(seed):
        agent = agents.make("greedy", dim=4, reward_model="forest", seed=seed)
        for offered, paid in zip(contexts[1:], rewards[1:], strict=True):
            agent.update(offered, 0, paid[0])
        return agent.estimate(contexts[0]).tolist()

    assert estimates(1) == estimates(1) != estimates(2)


@pytest.mark.parametrize(
    ("name", "index", "value"),
    [
        ("rows.outcomes", 0, 20),
        ("rows.outcomes", 0, -1),
        ("rows.outcomes", 1, 7),
        ("rows.contexts", 0, np.inf),
        ("rows.row_counts", 0, 999),
        ("rows.outcome_counts", 0, 999),
        ("grown_outcomes", 0, 999),
        ("grown_outcomes", 0, 0),
        ("seeded_blocks", 0, -1),
    ],
)
def test_a_file_that_would_lead_a_kernel_astray_is_refused(name, index, value, tmp_path):
    agent = agents.make("lin_ucb", dim=3, n_arms=2, per_arm=True, reward_model="forest", seed=0)
    play(agent, *random_rounds(20, 2, 3, per_arm=True))
    agent.save(tmp_path / "agent.npz")
    arrays = dict(np.load(tmp_path / "agent.npz"))
    arrays[f"state.model.{name}"].flat[index] = value
    np.savez(tmp_path / "agent.npz", **arrays)
    with pytest.raises(ValueError, match="out of range"):
        agents.load(tmp_path / "agent.npz")
