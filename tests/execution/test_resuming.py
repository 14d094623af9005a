"""However a run is shared out or cut short, the results are the same."""

import contextlib
import importlib
import os
import signal
import subprocess
import sys
import time
from pathlib import Path

import distributed
import pytest

import hcsa_gym
from hcsa_gym.study.execution import backends
from hcsa_gym.study.results.store import Store
from support import PROGRAM, assert_same_results, by_hand, cli, scalars

pytestmark = pytest.mark.slow

# Waits in round 250 for as long as the file in GATE exists, so that a test can act part-way.
GATED = """
import os, pathlib, time
import numpy as np

class Gated:
    def __init__(self, env, seed=None):
        self.rng, self.round = np.random.default_rng(seed), 0

    def act(self, contexts):
        self.round += 1
        gate = pathlib.Path(os.environ.get("GATE", "absent"))
        if self.round == 200 and gate.exists():
            time.sleep(0.6)
        while self.round == 250 and gate.exists():
            gate.with_name(f"waiting-{os.getpid()}").touch()
            time.sleep(0.05)
        return self.rng.integers(len(contexts))

    def update(self, contexts, arm, reward):
        pass
"""
COMMAND = ["compare", "MaskedLinCB-v0", "--set", "horizon=400", "--seeds", "4"]
COMMAND += ["--agent", "hcsa_ts", "--agent", "lin_ts:scale=0.1,1", "--agent", "gated.Gated"]


@pytest.fixture(scope="module")
def expected(tmp_path_factory):
    folder = tmp_path_factory.mktemp("expected")
    (folder / "gated.py").write_text(GATED)
    cli(*COMMAND, "--jobs", 1, "--out", "out", cwd=folder)
    return hcsa_gym.load_results(folder / "out")


@pytest.fixture
def gate(tmp_path):
    (tmp_path / "gated.py").write_text(GATED)
    (tmp_path / "gate").touch()
    return tmp_path / "gate"


@contextlib.contextmanager
def started(gate, *words, cwd=None):
    environment = os.environ | {"GATE": str(gate)}
    with subprocess.Popen(
        words,
        cwd=cwd or gate.parent,
        env=environment,
        start_new_session=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),  # background jobs ignore it
        stderr=subprocess.PIPE,
        text=True,
    ) as process:
        try:
            yield process
        finally:
            with contextlib.suppress(ProcessLookupError):
                os.killpg(process.pid, signal.SIGKILL)


def eventually(condition):
    deadline = time.monotonic() + 120
    while not (found := condition()):
        assert time.monotonic() < deadline
        time.sleep(0.05)
    return found


def waiting_process(gate):
    return int(eventually(lambda: list(gate.parent.glob("waiting-*")))[0].name.removeprefix("waiting-"))


def is_alive(pid):
    status = subprocess.run(["ps", "-o", "stat=", "-p", str(pid)], capture_output=True, text=True).stdout
    return bool(status.strip()) and "Z" not in status


@pytest.mark.parametrize("interruption", ["ctrl-c", "kill -9"])
def test_two_processes_cut_short_and_run_again(gate, expected, interruption):
    out, words = gate.parent / "out", [*COMMAND, "--jobs", "2", "--out", "out"]
    with started(gate, PROGRAM, *words) as process:
        worker = waiting_process(gate)
        assert worker != process.pid
        eventually(lambda: any(scalars(run) for run in out.glob("tensorboard/gated*")))
        assert "Another command is writing" in cli(*words, cwd=gate.parent, status=1).stderr
        if interruption == "ctrl-c":
            os.killpg(process.pid, signal.SIGINT)
            assert process.wait(60) == 130
            assert "Traceback" not in process.stderr.read()
        else:
            process.kill()
        eventually(lambda: not is_alive(worker))
    with pytest.raises(ValueError, match="has not finished"):
        hcsa_gym.load_results(out)
    cli(*words, cwd=gate.parent)
    assert_same_results(hcsa_gym.load_results(out), expected)


def test_a_dask_cluster_that_loses_a_worker(gate, expected, tmp_path_factory):
    elsewhere = tmp_path_factory.mktemp("elsewhere")  # the workers cannot import the user's file
    dask = str(Path(sys.executable).with_name("dask"))
    options = {
        "host": "127.0.0.1",
        "dashboard_address": "127.0.0.1:0",
        "scheduler_kwargs": {"dashboard": False},
    }
    with distributed.LocalCluster(n_workers=0, **options) as cluster, contextlib.ExitStack() as stack:
        worker = [dask, "worker", cluster.scheduler_address, "--host", "127.0.0.1", "--nthreads", "1"]
        worker += ["--no-nanny", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
        workers = [stack.enter_context(started(gate, *worker, cwd=elsewhere)).pid for _ in range(2)]
        eventually(lambda: len(cluster.scheduler.workers) == 2)
        with started(
            gate, PROGRAM, *COMMAND, "--scheduler", cluster.scheduler_address, "--out", "out"
        ) as process:
            victim = waiting_process(gate)
            assert victim in workers
            eventually(lambda: any(scalars(run) for run in gate.parent.glob("out/tensorboard/gated*")))
            os.kill(victim, signal.SIGKILL)
            gate.unlink()
            assert process.wait(120) == 0, process.stderr.read()
    assert_same_results(hcsa_gym.load_results(gate.parent / "out"), expected)
    for run in gate.parent.glob("out/tensorboard/*"):
        assert scalars(run) == scalars(expected.path / "tensorboard" / run.name)


@pytest.fixture
def work(monkeypatch):
    """The (agent, seed) pairs that have been run."""
    done, run_task = [], backends.run_task

    def counted(task, *rest):
        done.extend((pairing.agent.label, seed) for pairing in task.pairings for seed in task.seeds)
        return run_task(task, *rest)

    monkeypatch.setattr(backends, "run_task", counted)
    monkeypatch.setattr("hcsa_gym.study.report.page.write_report", lambda results: None)
    return done


def compare(out, names=("greedy", "lin_ts"), seeds=2, **settings):
    return hcsa_gym.compare("MaskedLinCB-v0", names, {"horizon": 50} | settings, seeds, out, jobs=1)


@pytest.mark.filterwarnings("ignore:This command drops")
def test_only_what_is_missing_is_run(tmp_path, work):
    def new_work(*arguments, **settings):
        work.clear()
        assert_same_results(compare(tmp_path, *arguments, **settings), hcsa_gym.load_results(tmp_path))
        return sorted(work)

    assert len(new_work()) == 4
    assert new_work(["lin_ts:scale=1", "greedy"], noise=1) == []
    assert new_work(["lin_ts", "uniform"], 3) == [("lin_ts", 2), *(("uniform", seed) for seed in range(3))]
    assert_same_results(hcsa_gym.load_results(tmp_path), compare(None, ["lin_ts", "uniform"], 3))
    assert len(new_work(["lin_ts:ridge=2"])) == 2
    assert len(new_work(noise=0.5)) == 4
    for path in tmp_path.rglob("*.npz"):
        path.write_bytes(path.read_bytes()[:300])
    with pytest.raises(ValueError, match="missing or damaged"):
        hcsa_gym.load_results(tmp_path).summary()
    assert len(new_work()) == 4


def test_a_failed_write_loses_only_itself(tmp_path, work, monkeypatch):
    calls, fsync = [], os.fsync

    def fills_up(descriptor):
        calls.append(descriptor)
        if len(calls) == 3:  # after the manifest and the first agent's traces
            raise OSError(28, "No space left on device")
        fsync(descriptor)

    monkeypatch.setattr(os, "fsync", fills_up)
    with pytest.raises(OSError, match="No space"):
        compare(tmp_path)
    assert not list(tmp_path.rglob("*.partial"))
    work.clear()
    resumed = compare(tmp_path)
    assert len(work) == 2
    assert_same_results(resumed, compare(None))


def test_a_change_to_a_users_source_or_its_helper_is_run_anew(tmp_path, monkeypatch):
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    source = "import helper\nclass A:\n def __init__(s, env, seed): pass\n def update(s, *_): pass\n"
    regrets = []
    for helper, offset in ((0, 0), (0, 1), (1, 1)):
        (tmp_path / "helper.py").write_text(f"ARM = {helper}")
        (tmp_path / "mine.py").write_text(f"{source} def act(s, contexts): return helper.ARM + {offset}")
        words = ["compare", "FixedLinCB-v0", "--set=arms=basis", "--set=theta=[3,2,1]", "--set=horizon=10"]
        cli(*words, "--agent", "mine.A", "--out", "out", cwd=tmp_path)
        regrets.append(hcsa_gym.load_results(tmp_path / "out").summary().regret_mean[0])
    assert regrets == [0, 10, 20]


def test_a_constant_set_from_outside_counts_but_a_counter_does_not(tmp_path, work, monkeypatch):
    source = "ARM = 0\nclass A:\n built = 0\n def __init__(s, env, seed, k=0): A.built += 1; s.k = k\n"
    (tmp_path / "counting.py").write_text(
        source + " def update(s, *_): pass\n def act(s, c): return ARM + s.k"
    )
    monkeypatch.syspath_prepend(tmp_path)
    module, counts = importlib.import_module("counting"), []
    for arm, default in ((0, 0), (0, 0), (1, 0), (1, 1)):
        module.ARM, module.A.__init__.__defaults__ = arm, (default,)
        compare(tmp_path / "out", [module.A])
        counts.append(module.A.built)
    assert counts == [2, 2, 4, 6]


@pytest.mark.parametrize(
    "act",
    [
        "def act(s, c): return int(PRIOR.add(0).idxmax())",
        "def act(s, c): x, y = 0, PRIOR; return int(BONUS + x * y.add(1).sum())",
        "def act(s, c): SEEN.append(0); return s.first\n first = property(lambda s: SEEN[0])",
        "def act(s, c): arm = A.arm; return arm",
    ],
    ids=["a Series", "an operand", "a property", "a local of that name"],
)
def test_a_value_that_the_agent_reads_is_never_taken_for_a_record(tmp_path, monkeypatch, act):
    source = "import pandas\nPRIOR, BONUS, SEEN = pandas.Series([1, 0]), 0, [0]\nclass A:\n arm = 0\n"
    (tmp_path / "reading.py").write_text(
        f"{source} def __init__(s, env, seed): pass\n def update(s, *_): pass\n {act}"
    )
    monkeypatch.syspath_prepend(tmp_path)
    module = importlib.import_module("reading")
    try:
        first = by_hand([module.A], horizon=4, out=tmp_path / "out", jobs=1)
        assert first.summary().regret_mean.item() == 0
        if "idxmax" in act:
            module.PRIOR[1] = 2
        elif "BONUS" in act:
            module.BONUS = 1
        elif "SEEN" in act:
            module.SEEN[0] = 1
        else:
            module.A.arm = 1
        assert by_hand([module.A], horizon=4, out=tmp_path / "out", jobs=1).summary().regret_mean.item() == 1
    finally:
        del sys.modules["reading"]


@pytest.mark.parametrize(
    "damage",
    [
        None,
        lambda raw: b"",
        lambda raw: raw[:200],
        lambda raw: b"[" * 9999,
        lambda raw: raw.replace(b'"seeds": [', b'"seeds": ["x",'),
    ],
)
def test_traces_outlive_a_damaged_manifest(tmp_path, work, damage):
    before, manifest = compare(tmp_path).summary(), tmp_path / "experiment.json"
    if damage:
        manifest.write_bytes(damage(manifest.read_bytes()))
    else:
        manifest.unlink()
    with pytest.raises(ValueError, match="reuses the stored traces"):
        hcsa_gym.load_results(tmp_path)
    work.clear()
    assert compare(tmp_path).summary().equals(before)
    assert work == []


@pytest.mark.parametrize("name", [".DS_Store", "Thumbs.db", "desktop.ini", "._x", ".gitkeep"])
def test_a_folder_with_only_litter_is_used(tmp_path, work, name):
    (tmp_path / name).write_text("kept")
    assert len(compare(tmp_path).summary()) == 2
    assert (tmp_path / name).read_text() == "kept"


def test_a_long_job_says_its_size_first(monkeypatch, capsys):
    monkeypatch.setattr(backends, "run_task", lambda *_: sys.exit())
    with pytest.raises(SystemExit):
        compare(None, horizon=10**9)
    assert "4 runs, 4,000,000,000 rounds" in capsys.readouterr().err


@pytest.mark.parametrize("name", ["notes.txt", "summary.csv", "experiment.json"])
def test_a_folder_that_is_not_ours_is_left_alone(tmp_path, name):
    (tmp_path / name).write_text("{}")
    with pytest.raises(ValueError, match="Choose a"):
        compare(tmp_path)
    assert [(path.name, path.read_text()) for path in tmp_path.iterdir()] == [(name, "{}")]


def test_the_lock_is_freed_after_an_error(tmp_path):
    with pytest.raises(KeyError), Store(tmp_path).claimed():
        raise KeyError
    assert len(compare(tmp_path).summary()) == 2
