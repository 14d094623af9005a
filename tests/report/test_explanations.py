"""The dashboard and the tables show how a result came about: the search, the arms and the batches."""

import re

import numpy as np
import pytest
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator
from tensorboard.plugins.hparams import metadata

import agents
import hcsa_gym
from hcsa_gym.study.report.dashboard import Dashboard
from support import one_warning, scalars

ARMS = {"arms": np.eye(3).tolist(), "theta": [0.2, 0.9, 0.5], "noise": 0, "horizon": 12}
TUNED = ["lin_ucb:alpha=0.1,1,10", "greedy"]


class Cycle:
    """Plays the arms 0, 0, 1, 2 over and over, and estimates the number of rounds for each."""

    def __init__(self, env, seed=None):
        self.rounds = 0

    def act(self, contexts):
        return [0, 0, 1, 2][self.rounds % 4]

    def update(self, contexts, arm, reward):
        self.rounds += 1

    def estimate(self, contexts):
        return self.rounds * np.array([1.0, 2.0, 3.0])


def trial(run):
    events = EventAccumulator(str(run)).Reload()
    content = events.PluginTagToContent("hparams")[metadata.SESSION_START_INFO_TAG]
    return metadata.parse_session_start_info_plugin_data(content)


def runs_in(folder):
    files = (folder / "tensorboard").rglob("events.*")
    return sorted(path.parent.relative_to(folder / "tensorboard").as_posix() for path in files)


@pytest.mark.filterwarnings("ignore:.*edge of its grid")
def test_hparams_holds_the_whole_search_apart_from_what_is_reported(tmp_path):
    envs = {"End of optimism": ("FixedLinCB-v0", {"arms": "end_of_optimism"}), "tuning": "MaskedLinCB-v0"}
    results = hcsa_gym.compare(envs, TUNED, seeds=2, out=tmp_path, tune=True, horizon=50)
    root = tmp_path / "tensorboard"
    for row in results.tuning().query("env == 'End of optimism'").itertuples():
        run = root / "tuning/End of optimism" / f"lin_ucb,{row.params}"
        found = scalars(run)
        assert found["tuning/cumulative_regret"][-1] == (50, pytest.approx(row.mean))
        assert not any(tag.startswith(("bandit/", "1 regret/")) for tag in found)
    trials = [trial(root / name) for name in runs_in(tmp_path)]
    assert len({one.group_name for one in trials}) == 10
    assert sorted(one.hparams["stage"].string_value for one in trials) == ["reported"] * 4 + ["tuning"] * 6


@pytest.mark.filterwarnings("ignore:.*edge of its grid", "ignore:This command drops")
def test_tuning_is_drawn_before_it_ends_and_goes_with_its_study(tmp_path, monkeypatch):
    end, seen = Dashboard.stage_ended, []

    def watched(dashboard):
        seen.append(runs_in(tmp_path))
        end(dashboard)

    monkeypatch.setattr(Dashboard, "stage_ended", watched)
    search = [f"tuning/lin_ucb,alpha={alpha}" for alpha in (0.1, 1, 10)]
    hcsa_gym.compare("MaskedLinCB-v0", TUNED, seeds=2, out=tmp_path, tune=True, horizon=50)
    assert seen[0] == search
    hcsa_gym.compare("MaskedLinCB-v0", ["uniform"], seeds=2, out=tmp_path, horizon=50, add=True)
    assert set(search) < set(runs_in(tmp_path))
    hcsa_gym.compare("MaskedLinCB-v0", ["uniform"], seeds=2, out=tmp_path, horizon=50)
    assert runs_in(tmp_path) == ["uniform"]


def test_runs_carry_their_labels_as_written(tmp_path):
    names = {"Ours (v2), fast & wide": None, "ε-greedy 50%": None, "../a/b": "_a_b", "é" * 200: "é" * 75}
    hcsa_gym.compare("MaskedLinCB-v0", dict.fromkeys(names, "uniform"), seeds=1, out=tmp_path, horizon=5)
    assert runs_in(tmp_path) == sorted(name or label for label, name in names.items())


def test_each_arms_share_and_estimate(tmp_path):
    measures = ["arm_shares", "arm_estimates"]
    results = hcsa_gym.compare("FixedLinCB-v0", [Cycle, "lin_ucb"], ARMS, 2, tmp_path, measures=measures)
    found = scalars(tmp_path / "tensorboard/Cycle")
    assert [found[f"agent/arm_shares/{arm}"][2][1] for arm in range(3)] == pytest.approx([2 / 3, 1 / 3, 0])
    assert [found[f"agent/arm_estimates/{arm}"][-1] for arm in range(3)] == [(12, 12), (12, 24), (12, 36)]
    curves = results.curves()
    np.testing.assert_allclose(curves["arm_shares/1"], curves.optimal_share)
    assert not {*measures} & {*curves}
    assert results.plot("arm_shares/0").axes[0].lines[0].get_ydata()[-1] == 0.5
    assert max(results.plot(f"arm_shares/{arm}").axes[0].get_ylim()[1] for arm in range(3)) <= 1.05
    with pytest.raises(ValueError, match=r"arm_shares has parts. Name one of them: arm_shares/0, "):
        results.plot("arm_shares")
    assert "logged as" not in (tmp_path / "report.html").read_text()


def test_a_measure_of_too_many_arms_is_refused():
    with pytest.raises(ValueError, match=r"101 parts, but a measure may have 100"):
        hcsa_gym.compare("FixedLinCB-v0", ["greedy"], {"n_arms": 101}, 1, horizon=5, measures="arm_shares")


def test_timing_says_what_was_batched_and_can_time_all_alike(tmp_path):
    def timed(**options):
        return hcsa_gym.compare("FixedLinCB-v0", ["lin_ts", Cycle], ARMS, 6, jobs=1, **options)

    usual, alike = timed(out=tmp_path), timed(batched=False)
    batches = usual.timing().set_index("agent").batch
    assert batches["Cycle"] == 1 < 6 < batches["lin_ts"]  # which also plays many rounds in a call
    assert alike.timing().batch.tolist() == [1, 1]
    assert alike.curves().equals(usual.curves())
    with one_warning("already held runs that were batched"):
        timed(out=tmp_path, batched=False)
    drawn = {line.get_label(): line.get_xydata() for line in usual.plot("time").axes[0].lines}
    time = usual.timing().set_index("agent").microseconds_a_round.Cycle
    assert drawn["Cycle (1 round a call)"][0] == pytest.approx([time, 3 * (0.7 + 0.7 + 0.4)])
    assert "Cycle" in [line.get_label() for line in alike.plot("time").axes[0].lines]


def test_the_figure_of_times_tells_many_rounds_in_a_call_from_many_seeds(tmp_path):
    class Mine(agents.LinTS):
        pass

    def legend(results, **options):
        labels = {line.get_label() for line in results.plot("time", **options).axes[0].lines}
        return sorted(label for label in labels if not label.startswith("_"))

    envs = {"fixed": ("FixedLinCB-v0", {"horizon": 300}), "reacting": ("AdversarialLinCB-v0", {"horizon": 9})}
    results = hcsa_gym.compare(envs, ["lin_ts", Mine], seeds=6, jobs=1, out=tmp_path)
    mine, built_in = legend(results)
    most = re.fullmatch(r"lin_ts \(6 to ([\d,]+) rounds a call\)", built_in)[1]
    assert mine == "Mine (6 rounds a call)"
    assert int(most.replace(",", "")) == pytest.approx(results.timing().batch.max(), rel=0.05)
    assert legend(results, env="reacting") == ["Mine", "lin_ts"]

    for path in tmp_path.glob("traces/*/*.npz"):  # as in a folder whose older runs have no batch
        with np.load(path) as file:
            arrays = dict(file)
        if arrays["rounds"][-1] == 9:
            np.savez(path, **{name: array for name, array in arrays.items() if name != "batch"})
    assert legend(hcsa_gym.load_results(tmp_path)) == [mine, f"lin_ts ({most} rounds a call)"]


def test_the_note_on_a_grids_edge_comes_once_and_names_the_env(tmp_path):
    envs = {"quiet": ("MaskedLinCB-v0", {"noise": 0.01})}
    with one_warning("the best alpha, 10, is at the edge .* outwards on quiet. Try smaller"):
        results = hcsa_gym.compare(
            envs, ["lin_ucb:alpha=10,1000"], seeds=8, out=tmp_path, tune=True, horizon=300
        )
    assert "edge" not in repr(results)
    assert repr(hcsa_gym.load_results(tmp_path)).count("edge") == 1
