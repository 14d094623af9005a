"""No type, order, stride or shape of an array gives a wrong answer: it is converted or refused."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import sparse

import agents
from support import ANY_ARMS_AT_HAND, play, random_rounds, state

quick = settings(max_examples=25, deadline=None, derandomize=True, database=None)


def misaligned(array):
    out = np.zeros(array.nbytes + 1, np.uint8)[1:].view(array.dtype).reshape(array.shape)
    out[...] = array
    return out


TYPES = ["f8", "f4", "f2", "i8", "i4", "u1", ">f8", ">i4", np.longdouble, object]
LAYOUTS = [
    np.array,
    np.asfortranarray,
    lambda array: np.flip(np.flip(array).copy()),
    lambda array: np.repeat(array, 2, axis=-1)[..., ::2],
    lambda array: np.broadcast_to(array, array.shape),
    lambda array: array if array.dtype == object else misaligned(array),
    np.ma.array,
    np.ndarray.tolist,
]
forms = st.tuples(st.sampled_from(TYPES), st.sampled_from(LAYOUTS))


def one_model(agent):
    return getattr(agent.model, "stationary", agent.model)


@pytest.mark.parametrize(
    "contexts",
    [
        np.array([[[1, 2], [3, 4]]]),
        np.array([[[1, 2], [3, 4]]], np.float32),
        pd.DataFrame({"a": [1.0, 3.0], "b": [2.0, 4.0]}).to_numpy()[None],
        pd.DataFrame({"a": [1, 3], "b": [2.0, 4.0]}),
        [[1, 2], [3, 4]],
    ],
)
def test_predict_by_hand(contexts):
    agent = agents.make("lin_ucb", dim=2)
    agent.update([[1, 0]], 0, 1)
    agent.update([[0, 1]], 0, 3)
    np.testing.assert_allclose(agent.model.predict(contexts), [[[3.5, 7.5]], [[2.5**0.5, 12.5**0.5]]])


@pytest.mark.parametrize("dim", range(1, 14))
def test_predict_gives_the_formula_wherever_the_arms_and_features_end_among_the_lanes(dim):
    rng = np.random.default_rng(dim)
    agent = agents.make("lin_ucb", dim=dim)
    rows, rewards = rng.normal(size=(6, dim)), rng.normal(size=6)
    for row, reward in zip(rows, rewards, strict=True):
        agent.update([row], 0, reward)
    inverse = np.linalg.inv(np.eye(dim) + rows.T @ rows)
    for n_arms in range(1, 19):
        contexts = rng.normal(size=(n_arms, dim))
        means, widths = agent.model.predict(contexts[None])
        np.testing.assert_allclose(means[0], contexts @ inverse @ rows.T @ rewards)
        np.testing.assert_allclose(widths[0] ** 2, np.diag(contexts @ inverse @ contexts.T))


@pytest.mark.parametrize("name", ANY_ARMS_AT_HAND)
@quick
@given(forms, st.booleans(), st.integers(1, 3), st.integers(2, 9), st.integers(1, 11))
def test_every_form_gives_what_plain_floats_give(name, form, per_arm, learners, n_arms, dim):
    kind, layout = form
    rng = np.random.default_rng(dim)
    contexts = rng.integers(4, size=(learners, 1 if per_arm else n_arms, dim)).astype(float)
    arms, rewards = rng.integers(n_arms, size=learners), rng.integers(2, size=learners).astype(float)
    mask, normals = (
        np.ones((learners, n_arms), bool),
        rng.integers(3, size=(learners, dim * (n_arms if per_arm else 1))),
    )
    answers = []
    for dress in (np.array, lambda array: layout(array.astype(kind))):
        agent = agents.make(name, dim=dim, n_arms=n_arms, per_arm=per_arm, seed=range(learners))
        given_arms = arms if dress is np.array else layout(arms.astype("i2"))
        agent.update(dress(contexts), given_arms, dress(rewards), dress(mask))
        agent.learn(dress(contexts), given_arms, dress(rewards), dress(mask))
        model = one_model(agent)
        found = [agent.model.means(dress(contexts)), agent.estimate(dress(contexts))]
        if "draws" in model.provides:
            found += [*model.predict(dress(contexts)), model.sample(dress(contexts), 1, dress(normals))]
        found.append(agent.act(dress(contexts), dress(mask)))
        found.append(agent.choose(dress(contexts), mask))
        answers.append(([array.tolist() for array in found], state(agent)))
    assert answers[0] == answers[1]


@pytest.mark.parametrize("name", ANY_ARMS_AT_HAND)
@quick
@given(st.booleans(), st.lists(st.integers(0, 4), max_size=4).map(tuple))
def test_a_wrong_shape_is_refused_and_changes_nothing(name, per_arm, shape):
    agent = agents.make(name, dim=3, n_arms=4, per_arm=per_arm, seed=[0, 1])
    right = {"contexts": np.ones((2, 1 if per_arm else 4, 3)), "arms": np.ones(2, int), "rewards": np.ones(2)}
    right["mask"], before = np.ones((2, 4), bool), state(agent)
    if per_arm:  # one context, which may be an image
        fits = shape[:1] == (2,) and np.prod(shape[1:]) == 3
    else:
        fits = shape in [(2, rows, 3) for rows in range(1, 5)]
    calls = []
    if not fits:
        calls += [
            lambda method=method: method(np.ones(shape))
            for method in (one_model(agent).predict, agent.model.means)
        ]
        calls += [lambda: agent.learn(**(right | {"contexts": np.ones(shape)}))]
    if shape != (2,):
        calls += [
            lambda key=key: agent.learn(**(right | {key: np.ones(shape, int)})) for key in ("arms", "rewards")
        ]
    if shape != (2, one_model(agent).parameters) and "draws" in one_model(agent).provides:
        calls += [lambda: one_model(agent).sample(right["contexts"], 1.0, np.ones(shape))]
    for call in calls:
        with pytest.raises(ValueError, match="shape"):
            call()
    assert state(agent) == before


@pytest.mark.parametrize("name", ANY_ARMS_AT_HAND)
@pytest.mark.parametrize(
    "change",
    [
        {"arms": [4]},
        {"arms": [-1]},
        {"arms": [1.0]},
        {"rewards": [np.nan]},
        {"contexts": np.full((1, 4, 3), np.inf)},
    ],
)
def test_a_wrong_value_never_reaches_the_model(name, change):
    agent = agents.make(
        name, dim=3, seed=0, **({"discount": 0.9} if name in ("greedy", "coverage_ucb") else {})
    )
    play(agent, *random_rounds(5, 4, 3))
    before = state(agent)
    right = {"contexts": np.ones((1, 4, 3)), "arms": [0], "rewards": [1.0], "mask": np.ones((1, 4), bool)}
    with pytest.raises(ValueError, match=next(iter(change)).removesuffix("s")):
        agent.learn(**(right | change))
    assert state(agent) == before


@pytest.mark.parametrize("name", ["hcsa_ts", "dr_ts", "ids", "sup_lin_ucb", "uniform"])
def test_a_mask_of_another_shape_never_reaches_a_kernel(name):
    with pytest.raises(ValueError, match="mask must have"):
        agents.make(name, dim=3).choose(np.ones((1, 4, 3)), np.ones((2, 9), bool))


FRAME = pd.DataFrame({"size": [1.5, 2.0, 0.0], "city": ["a", "b", "a"]})
PLAIN = np.array([[1.5, 1, 0], [2, 0, 1], [0, 1, 0]])


@pytest.mark.parametrize(
    "contexts",
    [
        pd.get_dummies(FRAME),
        pd.get_dummies(FRAME).convert_dtypes(),
        sparse.csr_matrix(PLAIN),
        sparse.coo_array(PLAIN),
    ],
)
def test_frames_and_sparse_matrices_are_converted(contexts):
    plain, other = (agents.make("lin_ucb", dim=3, seed=0) for _ in range(2))
    for agent, offered in ((plain, PLAIN), (other, contexts)):
        agent.update(offered, agent.act(offered), 1.0)
    assert state(plain) == state(other)


@pytest.mark.parametrize(
    ("contexts", "message"),
    [
        (pd.DataFrame({"a": [1, None], "b": [True, False]}).convert_dtypes(), r"contexts\[1, 0\] is nan"),
        (np.ma.array(np.ones((2, 2)), mask=[[0, 1], [0, 0]]), r"contexts\[0, 1\] is nan"),
        (FRAME, "real numbers, got 'a'"),
        (np.ones((2, 2)) * 1j, "real numbers"),
    ],
)
def test_what_is_missing_or_no_number_is_named(contexts, message):
    with pytest.raises(ValueError, match=message):
        agents.make("lin_ucb", dim=2).act(contexts)


@pytest.mark.parametrize("dress", [lambda scores: scores.astype("f2"), np.ndarray.tolist, np.asfortranarray])
def test_a_users_scores_may_have_any_form(dress):
    class Mine(agents.RidgeAgent):
        def scores(self, contexts, mask):
            return dress(contexts[:, :, 0])

    assert Mine(dim=1, seed=[0, 1]).act([[[1], [3], [2]], [[5], [3], [2]]]).tolist() == [1, 0]


@pytest.mark.parametrize("count", [0, -1, 2.5])
def test_a_count_of_random_numbers_is_checked(count):
    with pytest.raises(ValueError, match="whole number at least 1"):
        agents.make("greedy", dim=1).random.normal(count)
