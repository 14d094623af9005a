"""The bundled tables against their published sizes."""

import gymnasium as gym
import numpy as np
import pandas as pd
import pytest

import agents
import hcsa_gym
from hcsa_gym.data.readers.datasets import BUNDLED, PINNED
from support import ROOT


def all_rounds(**settings):
    env = gym.make("DatasetCB-v0", shuffle=False, **settings)
    contexts, means = [env.reset(seed=0)[0]], []
    for _ in range(env.horizon):
        following, _, _, _, info = env.step(0)
        contexts.append(following)
        means.append(info["mean_rewards"])
    return env, np.array(contexts[:-1]), np.array(means)


@pytest.mark.filterwarnings("error::hcsa_gym.errors.TableWarning")
@pytest.mark.parametrize(
    ("name", "rows", "features", "counts"),
    [
        ("digits", 1797, 64, [178, 182, 177, 183, 181, 182, 181, 179, 174, 180]),
        ("breast_cancer", 569, 30, [357, 212]),
        ("segments", 2310, 18, [330] * 7),
        ("bananas", 5300, 2, [2924, 2376]),
        ("phishing", 1250, 9, [702, 548]),
        ("shuttle", 49_097, 9, [45_586, 3511]),
    ],
)
def test_a_bundled_table_has_its_published_shape(name, rows, features, counts):
    _, contexts, means = all_rounds(name=name)
    assert contexts.shape == (rows, features + 1)
    assert means.sum(axis=0).tolist() == counts


def test_yeast_pays_for_each_of_a_rows_labels():
    _, contexts, means = all_rounds(name="yeast")
    assert (contexts.shape, means.shape, set(means.flat)) == ((2417, 104), (2417, 14), {0, 1})
    assert means.sum(axis=1).mean() == pytest.approx(4.237, abs=1e-3)  # MULAN's label cardinality


def test_the_manual_and_the_report_credit_each_table(tmp_path):
    manual = (ROOT / "docs/reference/datasets.md").read_text()
    assert all(credit in manual for _, _, credit in BUNDLED.values())
    assert all(
        f"| {pinned.openml_id} |" in manual and pinned.creators in manual for pinned in PINNED.values()
    )
    hcsa_gym.compare("DatasetCB-v0", ["greedy"], {"name": "phishing"}, 2, tmp_path, horizon=9)
    assert "Abdelhamid" in (tmp_path / "report.html").read_text()


def test_the_papers_preparation_by_hand():
    frame = pd.DataFrame(
        {"size": [3, np.nan, 0, 0], "colour": ["red", None, "blue", "green"], "age": [6, 0, 0, 0]}
    )
    env = gym.make(
        "TableCB-v0", data=frame.assign(kind=list("abab")), label="kind", preparation="papers", shuffle=False
    )
    contexts = [env.reset(seed=0)[0], *(env.step(0)[0] for _ in range(3))]
    expected = [[3 / 7, 2 / 7, 6 / 7], [-(0.5**0.5), -(0.5**0.5), 0], [0, 0, 0], [0, 1, 0]]
    np.testing.assert_allclose(contexts, expected, atol=1e-14)
    with pytest.raises(ValueError, match="in the standard preparation"):
        hcsa_gym.Policy(agents.make("greedy", env), env)
