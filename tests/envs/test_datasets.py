"""The bundled tables against their published sizes, and OpenML against a mock of its service."""

import gzip
import hashlib
import io
import json
import re
from urllib.error import HTTPError, URLError

import gymnasium as gym
import numpy as np
import pytest

import hcsa_gym
from hcsa_gym.tables.datasets import BUNDLED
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
    manual = (ROOT / "docs/tables.md").read_text()
    assert all(credit in manual for _, _, credit in BUNDLED.values())
    hcsa_gym.compare("DatasetCB-v0", ["greedy"], {"name": "phishing"}, 2, tmp_path, horizon=9)
    assert "Abdelhamid" in (tmp_path / "report.html").read_text()


class Reply(io.BytesIO):
    def info(self):
        return {"Content-Encoding": "gzip"}


class OpenML:
    """Answers scikit-learn's requests for table 7, whose last ``targets`` columns are its targets."""

    def __init__(self):
        self.is_up, self.targets = True, 1

    def __call__(self, request, *_, **__):
        address = request.get_full_url()
        if not self.is_up:
            raise URLError("Name or service not known")
        if not re.search(r"/7\b", address):
            raise HTTPError(address, 412, "Unknown dataset", {}, io.BytesIO())
        kinds = {"x": "numeric", "c": "{u,v}", "a": "{FALSE,TRUE}", "b": "{FALSE,TRUE}"}
        table = "@relation t\n" + "".join(f"@attribute {name} {kind}\n" for name, kind in kinds.items())
        table += "@data\n1,u,TRUE,FALSE\n3,v,TRUE,TRUE\n"
        features = [
            {"index": str(index), "name": name, "data_type": "numeric" if name == "x" else "nominal"}
            | {"is_target": str(index >= 4 - self.targets).lower(), "number_of_missing_values": "0"}
            | {"is_ignore": "false", "is_row_identifier": "false", "nominal_value": kind[1:-1].split(",")}
            for index, (name, kind) in enumerate(kinds.items())
        ]
        about = {"id": "7", "name": "t", "version": "1", "status": "active", "format": "ARFF", "file_id": "7"}
        about |= {"description": "", "url": "https://openml.invalid/data/v1/download/7/t.arff"}
        about |= {"md5_checksum": hashlib.md5(table.encode()).hexdigest()}
        answers = {
            "download": table,
            "features": json.dumps({"data_features": {"feature": features}}),
            "qualities": json.dumps({"data_qualities": {"quality": []}}),
            "data": json.dumps({"data_set_description": about}),
        }
        return Reply(gzip.compress(next(text for word, text in answers.items() if word in address).encode()))


@pytest.fixture
def openml(monkeypatch, tmp_path):
    service = OpenML()
    monkeypatch.setenv("SCIKIT_LEARN_DATA", str(tmp_path))
    monkeypatch.setattr("sklearn.datasets._openml.urlopen", service)
    monkeypatch.setattr("time.sleep", lambda seconds: None)
    return service


def test_openml_is_read_once_and_then_works_offline(openml):
    for openml.is_up in (True, False):
        env, contexts, means = all_rounds(name="openml:7", drop="a")
        assert contexts.tolist() == [[-1, 1, 0, 1], [1, 0, 1, 1]]
        assert (env.arm_names, means.tolist()) == (["FALSE", "TRUE"], [[1, 0], [0, 1]])


def test_several_targets_are_each_arms_reward(openml):
    openml.targets = 2
    assert all_rounds(name="openml:7")[2].tolist() == [[1, 0], [1, 1]]


def test_a_table_with_no_target_asks_for_a_label(openml):
    openml.targets = 0
    with pytest.raises(ValueError, match="openml:7: give either label="):
        all_rounds(name="openml:7")
    assert all_rounds(name="openml:7", label="c")[0].arm_names == ["u", "v"]


def test_being_offline_and_a_wrong_id_are_told_apart(openml):
    with pytest.raises(ValueError, match="Check the id"):
        all_rounds(name="openml:8")
    openml.is_up = False
    with pytest.raises(ValueError, match=r"cannot be reached.*Run it once with a connection"):
        all_rounds(name="openml:7")
