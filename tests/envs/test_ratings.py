"""RatingsCB-v0."""

import gymnasium as gym
import numpy as np
import pandas as pd
import pytest

import agents
import hcsa_gym
from hcsa_gym.envs.factors import fitted_factors
from hcsa_gym.errors import TableWarning
from support import small_ratings

RATINGS = small_ratings()
GENRES = ["Comedy|Drama", "Drama", "Action|Comedy|Sci-Fi", "(no genres listed)"] * 5
TITLES = [
    "'Til Noon (1997)",
    "Gare, La (1995)",
    'Café "Bleu" (1990)',
    *(f"Film {n}: Part {n} (1980)" for n in [0, *range(16)]),
]
MOVIES = pd.DataFrame({"item": np.arange(1, 21), "title": TITLES, "genres": GENRES})


def make(data=RATINGS, **settings):
    return gym.make("RatingsCB-v0", data=data, **{"n_arms": 4, "rank": 2, "horizon": 40} | settings)


def rollout(env, seed=0):
    contexts, paid = [env.reset(seed=seed)[0]], []
    for _ in range(env.unwrapped.horizon):
        step = env.step(0)
        contexts.append(step[0])
        paid.append(step[4]["mean_rewards"])
    return np.array(contexts[:-1]), np.array(paid)


def lines(frame, separator):
    return "".join(separator.join(map(str, row)) + "\n" for row in frame.itertuples(index=False))


def test_the_three_layouts_of_movielens_as_published(tmp_path):
    table = RATINGS.astype(int).assign(time=978300760 + np.arange(len(RATINGS)))
    (tmp_path / "u.data").write_text(lines(table, "\t"))
    (tmp_path / "ratings.dat").write_text(lines(table, "::"))
    (tmp_path / "ratings.csv").write_text(
        "userId,movieId,rating,timestamp\r\n" + lines(table.astype({"stars": float}), ",")
    )
    for path in tmp_path.iterdir():
        np.testing.assert_equal(rollout(make(path)), rollout(make()))
    np.testing.assert_equal(
        rollout(make(RATINGS.iloc[:, ::-1], user="user", item="item", reward="stars")), rollout(make())
    )


@pytest.mark.filterwarnings("ignore::hcsa_gym.errors.TableWarning")
def test_their_side_tables_as_published(tmp_path):
    (tmp_path / "movies.dat").write_text(lines(MOVIES, "::"), encoding="latin-1")
    MOVIES.rename(columns={"item": "movieId"}).to_csv(tmp_path / "movies.csv", index=False)
    flags = MOVIES.genres.str.get_dummies("|")
    urls = [f"http://example.org/title?{n}%20(1995)" for n in range(20)]
    (tmp_path / "u.item").write_text(
        lines(MOVIES[["item", "title"]].assign(video="", url=urls).join(flags), "|"), encoding="latin-1"
    )
    plain, paid = rollout(make())
    contexts, with_genres = rollout(make(items=MOVIES))
    np.testing.assert_equal((contexts[..., :5], with_genres), (plain[..., :5], paid))
    assert set(map(tuple, contexts[..., 5:10].reshape(-1, 5))) == set(map(tuple, flags.to_numpy()))
    named = RATINGS.rename(columns={"item": "movieId"})
    for name in ("movies.dat", "movies.csv"):
        np.testing.assert_equal(rollout(make(named, items=tmp_path / name))[0], contexts)
    np.testing.assert_equal(
        rollout(make(items=tmp_path / "u.item"))[0][..., 5:10] > 0, contexts[..., 5:10] > 0
    )
    people = pd.DataFrame({"user": range(1, 31), "age": range(20, 80, 2), "sex": ["M", "F"] * 15})
    people["zip"] = [*(f"{n:05}" for n in range(28)), "T8H1N", "48067-1234"]
    for name, separator in (("u.user", "|"), ("users.dat", "::")):
        (tmp_path / name).write_text(lines(people, separator))
        assert make(items=MOVIES, users=tmp_path / name).observation_space.shape == (4, 5 + 5 + 3 + 15 + 1)
    only_sex = {"data": tmp_path / "u.user", "drop": [1, 3]}
    assert (
        make(users=only_sex).observation_space.shape
        == make(users=people, drop="age,zip").observation_space.shape
        == (4, 8)
    )


def test_no_feature_is_computed_from_a_rating_that_is_paid():
    tagged = RATINGS.assign(stars=RATINGS.stars + RATINGS.index / 1e6)  # so that a payment names its row
    contexts, paid = rollout(make(tagged, horizon=600))
    rows = np.round(paid % 1 * 1e6).astype(int)
    assert all(RATINGS.user[offer].nunique() == 1 and len(set(offer)) == 4 for offer in rows[:50])
    assert len(np.unique(rows)) == pytest.approx(len(RATINGS) / 2, rel=0.05)
    changed = tagged.assign(stars=tagged.stars.mask(tagged.index.isin(rows.ravel()), -50.0))
    np.testing.assert_array_equal(rollout(make(changed, horizon=600))[0], contexts)
    assert not np.array_equal(rollout(make(tagged.assign(stars=tagged.stars**2), horizon=600))[0], contexts)
    assert set(np.round(rollout(make(tagged), 1)[1] % 1 * 1e6).ravel()) - set(rows.ravel())


@pytest.mark.parametrize("shape", [(30, 20), (150, 100)])
def test_the_factors_are_those_of_a_dense_svd(shape):
    table = small_ratings(*shape)
    users, items = table.user.to_numpy() - 1, table.item.to_numpy() - 1
    factors, centred = (
        fitted_factors(users, items, table.stars.to_numpy(), shape, 3),
        table.stars - table.stars.mean(),
    )
    of_item = centred.groupby(items).sum() / (centred.groupby(items).size() + 5)
    np.testing.assert_allclose(factors.item_offsets, of_item)
    left = np.zeros(shape)
    left[users, items] = centred - factors.item_offsets[items] - factors.user_offsets[users]
    u, s, vt = np.linalg.svd(left, full_matrices=False)
    expected = (u[users, :3] * s[:3]) * vt.T[items, :3]
    np.testing.assert_allclose(factors.features(users, items)[:, :3], expected, atol=1e-8)


def test_an_agent_learns_the_users_tastes():
    env = make(small_ratings(100, 60), horizon=500)
    greedy, uniform = (
        hcsa_gym.run(env, agents.make(name, env, seed=0), seed=0) for name in ("greedy", "uniform")
    )
    assert greedy.cumulative_regret[-1] < 0.35 * uniform.cumulative_regret[-1]


def test_odd_ratings_still_give_finite_contexts():
    for table, settings in ((RATINGS.assign(stars=3 + (RATINGS.index == 0)), {}), (RATINGS, {"rank": 50})):
        assert np.isfinite(rollout(make(table, **settings))[0]).all()
    with pytest.warns(TableWarning, match="2 rating.s. of an item that the same user rates again later"):
        again = make(pd.concat([RATINGS[:2].assign(stars=99), RATINGS]))
    np.testing.assert_equal(rollout(again), rollout(make()))


@pytest.mark.filterwarnings("ignore::hcsa_gym.errors.TableWarning")
@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"n_arms": 15}, "no user has more than .* Lower n_arms"),
        ({"items": MOVIES[1:]}, r"row \d+ has the item '1', which items= lacks.*Add it to items="),
        (
            {"items": pd.concat([MOVIES, MOVIES[3:4]])},
            "items: row 21 repeats the key '4' of row 4. Keep one row",
        ),
        ({"items": MOVIES, "drop": "titel"}, "Did you mean 'title'"),
        ({"item": 0}, "must each name another column"),
    ],
)
def test_mistakes(settings, message):
    with pytest.raises(ValueError, match=message):
        make(**settings)


def test_row_numbers_or_another_key_are_never_taken_for_the_items_key(tmp_path):
    films = pd.DataFrame({"film_id": np.arange(20, 0, -1), "quality": np.arange(20.0)})
    films.to_csv(tmp_path / "films.csv")
    with pytest.raises(ValueError, match="no column 'item' for the keys"):
        make(items=tmp_path / "films.csv")
    RATINGS.to_csv(tmp_path / "u.data", sep="\t", header=False, index=False)
    with pytest.raises(ValueError, match="index=False"):
        make(tmp_path / "u.data", items=tmp_path / "films.csv")


def test_a_rank_whose_vectors_cannot_fit_is_refused(monkeypatch):
    monkeypatch.setattr("agents.common.system.memory_limit", lambda: 2 * 2**30)
    users = np.repeat(np.arange(40_000), 4)
    data = pd.DataFrame(
        {"user": users, "item": np.arange(len(users)) % 1201, "stars": np.arange(len(users)) % 5}
    )
    with pytest.raises(ValueError, match=r"rank=1,000 on 40,000 users.*Lower rank"):
        gym.make("RatingsCB-v0", data=data, n_arms=2, rank=1000)
