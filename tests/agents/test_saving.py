import json

import numpy as np
import pytest

import agents
from support import play, random_rounds


@pytest.fixture
def saved(tmp_path):
    agent = agents.make("lin_ts", dim=3, seed=0)
    play(agent, *random_rounds(20, 4, 3))
    agent.save(tmp_path / "agent.npz")
    return tmp_path / "agent.npz"


def rewrite(path, change):
    with np.load(path) as archive:
        arrays = dict(archive)
    change(arrays)
    np.savez(path, **arrays)


@pytest.mark.parametrize("damage", [lambda raw: b"", lambda raw: raw[: len(raw) // 2], lambda raw: b"text"])
def test_a_damaged_file_is_named(saved, damage):
    saved.write_bytes(damage(saved.read_bytes()))
    with pytest.raises(ValueError, match=r"agent\.npz is damaged"):
        agents.load(saved)


@pytest.mark.parametrize(
    "change",
    [
        lambda arrays: arrays.pop("state.model.root"),
        lambda arrays: arrays["state.model.coef"].fill(np.nan),
        lambda arrays: arrays.update({"state.model.root": np.zeros((1, 1, 2, 2))}),
        lambda arrays: arrays.update({"state.updates": np.array([{}], dtype=object)}),
    ],
)
def test_wrong_arrays_are_refused(saved, change):
    rewrite(saved, change)
    with pytest.raises(ValueError, match="damaged"):
        agents.load(saved)


def test_a_later_format_asks_for_an_upgrade(saved):
    rewrite(saved, lambda arrays: arrays.update(header=json.dumps({"format_version": 99, "agent": "lin_ts"})))
    with pytest.raises(ValueError, match=r"version 99.*Upgrade"):
        agents.load(saved)


def test_a_failed_save_keeps_the_earlier_file(saved, monkeypatch):
    def disk_full(_):
        raise OSError(28, "No space left on device")

    before = saved.read_bytes()
    monkeypatch.setattr("os.fsync", disk_full)
    with pytest.raises(OSError, match="No space"):
        agents.make("greedy", dim=2).save(saved)
    assert saved.read_bytes() == before
    assert list(saved.parent.iterdir()) == [saved]
