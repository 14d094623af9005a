import json
import re
import subprocess
import sys
import time
import urllib.parse
import urllib.request

import gymnasium as gym
import numpy as np
import pytest
from scipy import stats
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator
from tensorboard.plugins.custom_scalar import layout_pb2
from tensorboard.plugins.hparams import metadata

import agents
import hcsa_gym
from hcsa_gym.study.report.dashboard import link_by_agent
from support import scalars

METRICS = ("cumulative_regret", "cumulative_reward", "prediction_error", "optimal_share")


def test_curves_bands_and_settings_come_back(tmp_path):
    results = hcsa_gym.compare("MaskedLinCB-v0", ["lin_ts:scale=0.1"], {"dim": 3}, 4, tmp_path, horizon=100)
    (run,) = (tmp_path / "tensorboard").iterdir()
    found, trace = scalars(run), results.trace("lin_ts")
    for metric in METRICS:
        steps, values = zip(*found[f"bandit/{metric}"], strict=True)
        assert steps == tuple(range(1, 101))
        np.testing.assert_allclose(values, getattr(trace, metric).mean(axis=0), rtol=1e-6)
    ends = [found[f"interval/cumulative_regret_{end}"][-1][1] for end in ("lower", "upper")]
    assert ends == pytest.approx(stats.ttest_1samp(trace.cumulative_regret[:, -1], 0).confidence_interval())
    events = EventAccumulator(str(run)).Reload()
    content = events.PluginTagToContent("hparams")[metadata.SESSION_START_INFO_TAG]
    settings = metadata.parse_session_start_info_plugin_data(content).hparams
    assert (settings["scale"].number_value, settings["env.dim"].number_value) == (0.1, 3)
    layout = layout_pb2.Layout.FromString(
        events.Tensors("custom_scalars__config__")[0].tensor_proto.string_val[0]
    )
    for chart in layout.category[0].chart:
        (series,) = chart.margin.series
        assert {series.value, series.lower, series.upper} <= found.keys()


def test_each_env_has_a_chart_that_sorts_first_beside_the_released_tags(tmp_path):
    results = hcsa_gym.compare(
        "MaskedLinCB-v0", ["greedy", "lin_ts"], None, 3, tmp_path, env_grid={"dim": [2, 3]}, horizon=20
    )
    charts = {}
    for run in tmp_path.glob("tensorboard/*/*"):
        found = scalars(run)
        first = min(found)
        assert found[first] == found["bandit/cumulative_regret"]
        charts.setdefault(first, {})[run.name] = found[first][-1][1]
    for row in results.summary().itertuples():
        assert charts[f"1 regret/dim={row.dim}"][row.agent] == pytest.approx(row.regret_mean)
    assert [len(curves) for curves in charts.values()] == [2, 2]


def test_the_link_colours_by_agent_where_tuned_settings_differ():
    runs = [
        "tensorboard/Masked,dim=2/lin_ts,scale=0.1",
        "tensorboard/Masked,dim=3/lin_ts,scale=1",
        "a/b/Our,UCB",
    ]
    for is_tuned, groups in (
        (True, ["lin_ts", "lin_ts", "Our,UCB"]),
        (False, [run.split("/")[2] for run in runs]),
    ):
        pattern = urllib.parse.unquote(link_by_agent(is_tuned)).partition("regex:")[2]
        assert [re.search(pattern, run)[1] for run in runs] == groups


@pytest.mark.filterwarnings("ignore:This command drops")
def test_a_rerun_leaves_no_doubled_or_stale_curves(tmp_path):
    hcsa_gym.compare(
        "MaskedLinCB-v0", ["greedy", "uniform"], None, 2, tmp_path, horizon=90, per_seed_curves=True
    )
    assert len(list((tmp_path / "tensorboard").iterdir())) == 6
    hcsa_gym.compare("MaskedLinCB-v0", ["greedy"], None, 120, tmp_path, horizon=30)
    (run,) = (tmp_path / "tensorboard").iterdir()
    assert [step for step, _ in scalars(run)["bandit/cumulative_regret"]] == list(range(1, 31))


@pytest.mark.slow
def test_the_real_server_shows_a_run_while_it_goes_on(tmp_path):
    words = ["-m", "tensorboard.main", "--logdir", tmp_path, "--host", "127.0.0.1", "--port", "0"]
    opener, seen = urllib.request.build_opener(urllib.request.ProxyHandler({})), []

    def last_step(address):
        try:
            with opener.open(
                f"{address}data/plugin/scalars/scalars?run=one&tag=bandit/cumulative_regret"
            ) as reply:
                return json.load(reply)[-1][1]
        except (OSError, IndexError):
            return 0

    class Watcher(agents.Greedy):
        def learn(self, *outcome):
            deadline = time.monotonic() + 60
            while self.updates == 60 and last_step(address) < 50 and time.monotonic() < deadline:
                time.sleep(0.2)
            seen.append(last_step(address) if self.updates == 60 else 0)

    with subprocess.Popen(
        [sys.executable, *words, "--reload_interval", "1", "--load_fast", "false"],
        stderr=subprocess.PIPE,
        text=True,
    ) as server:
        try:
            address = next(
                m[0] for line in server.stderr if (m := re.search(r"http://127\.0\.0\.1:\d+/", line))
            )
            env = gym.make("MaskedLinCB-v0", horizon=100)
            hcsa_gym.run(env, Watcher(env), seed=0, logdir=tmp_path / "one")
        finally:
            server.terminate()
    assert 50 <= max(seen) <= 60
