"""What saving does to the file that was there, and what opening needs of the disk."""

import os
import stat

import pytest

import hcsa_gym
from log_files import COLUMNS, drinks_log
from support import by_hand, cli, python

FLAGS = [word for role, column in COLUMNS.items() for word in (f"--{role}", column)]


@pytest.fixture(params=["agent", "policy"])
def saveable(request):
    policy = hcsa_gym.Policy.fit("lin_ucb", drinks_log(20), **COLUMNS)
    return policy if request.param == "policy" else policy.agent


def test_permissions_are_kept(saveable, tmp_path):
    (tmp_path / "private.npz").touch(0o600)
    saveable.save(tmp_path / "private.npz")
    assert stat.S_IMODE((tmp_path / "private.npz").stat().st_mode) == 0o600


def test_a_link_is_kept_and_its_target_replaced(saveable, tmp_path):
    (tmp_path / "first.npz").touch()
    (tmp_path / "current.npz").symlink_to("first.npz")
    saveable.save(tmp_path / "current.npz")
    assert (tmp_path / "current.npz").is_symlink()
    assert (tmp_path / "first.npz").stat().st_size > 0


def test_a_pipe_is_written_to_and_not_replaced(tmp_path):
    drinks_log(20).to_csv(tmp_path / "log.csv", index=False)
    cli("fit", "log.csv", "--agent", "uniform", *FLAGS, cwd=tmp_path)
    os.mkfifo(tmp_path / "pipe")
    reader = os.open(tmp_path / "pipe", os.O_RDONLY | os.O_NONBLOCK)
    cli("choose", "policy.npz", "log.csv", "--out", "pipe", "--overwrite", cwd=tmp_path)
    assert os.read(reader, 8) == b"city,age"
    os.close(reader)


def test_a_link_in_a_results_folder_does_not_lead_the_report_elsewhere(tmp_path):
    by_hand(["greedy"], horizon=4, out=tmp_path / "results")
    (tmp_path / "precious").write_text("kept")
    (tmp_path / "results/summary.csv").unlink()
    (tmp_path / "results/summary.csv").symlink_to(tmp_path / "precious")
    cli("report", tmp_path / "results")
    assert (tmp_path / "precious").read_text() == "kept"


ON_A_FULL_DISK = """
import resource, signal, hcsa_gym
signal.signal(signal.SIGXFSZ, signal.SIG_IGN)
resource.setrlimit(resource.RLIMIT_FSIZE, (0, 0))
print(hcsa_gym.Policy.load("policy.npz").decide({"city": "Oslo", "age": 30}).arm)
"""


@pytest.mark.slow
def test_a_policy_opens_and_decides_on_a_full_disk(tmp_path):
    hcsa_gym.Policy.fit("lin_ucb", drinks_log(), **COLUMNS).save(tmp_path / "policy.npz")
    assert python(ON_A_FULL_DISK, cwd=tmp_path) == "tea\n"


@pytest.mark.parametrize(
    "words",
    [
        ["fit", "absent.csv", *FLAGS],
        ["evaluate", "absent.csv", *FLAGS],
        ["choose", "absent.npz", "absent.csv"],
        ["log", "Absent-v0"],
    ],
    ids=lambda words: words[0],
)
def test_an_output_under_a_file_is_refused_before_any_work(words, tmp_path):
    (tmp_path / "file").touch()
    assert (
        "is a file and no folder" in cli(*words, "--out", "file/deep/out.csv", cwd=tmp_path, status=1).stderr
    )
