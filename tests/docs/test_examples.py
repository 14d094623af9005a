"""Runs the examples of each page, in order, in an empty folder outside the checkout."""

import re
import shlex
import sys

import gymnasium as gym
import pytest

from hcsa_gym.cli import app, commands, studies
from support import ROOT

PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted((ROOT / "docs").rglob("*.md"))]


def run_commands(block, monkeypatch):
    """Commands that take minutes, or that need a cluster, are checked up to the start of their work."""
    for line in block.replace("\\\n", " ").splitlines():
        line = re.sub(r"--seeds \d\d\d\b", "--seeds 3", line).replace(
            " worst-case ", " worst-case --budget 200 "
        )
        program, *words = shlex.split(line, comments=True)
        if program != "hcsa-gym":
            continue
        with monkeypatch.context() as patch:
            if words[0] in ("paper", "suite") or "--scheduler" in words:
                patch.setattr(studies, "run_and_show", lambda *_, **__: None)
            if words[0] == "reproduce":  # test_reproductions.py runs them, on tables of its own
                patch.setattr(commands, "run", lambda *_, **__: None)
            if "tables" in words and words[0] == "suite":  # likewise
                continue
            assert app(words, standalone_mode=False) is None


# Warnings of a mistake in the call, which no example may make.
MISTAKES = "does nothing here|will run|discount weighs|not suit|not reached|misses about|far outside"


@pytest.mark.slow
@pytest.mark.filterwarnings(f"error:.*({MISTAKES})")
@pytest.mark.parametrize("page", PAGES, ids=lambda page: str(page.relative_to(ROOT)))
def test_examples_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(tmp_path)
    namespace, registered = {}, set(gym.registry)
    blocks = re.findall(r"^```(\w+)\n(.*?)^```", page.read_text(), re.DOTALL | re.MULTILINE)
    try:
        for language, block in blocks:
            if named := re.match(r"# (\w+\.\w+)\n", block):
                (tmp_path / named[1]).write_text(block[named.end() :])
            elif language == "python":
                quicker = re.sub(r"seeds=[2-9]0\b", "seeds=3", block)
                exec(re.sub(r"(worst_case\(.*)\)", r"\1, budget=200)", quicker), namespace)
            else:
                assert language == "sh"
                run_commands(block, monkeypatch)
    finally:
        for env_id in set(gym.registry) - registered:
            del gym.registry[env_id]
        for path in tmp_path.glob("*.py"):
            sys.modules.pop(path.stem, None)


@pytest.mark.parametrize("name", ["README.md", "CONTRIBUTING.md"])
def test_links_from_outside_the_site_lead_somewhere(name):
    """The strict build checks those within it."""
    for target in re.findall(r"\]\((?!http)([^)#]+)", (ROOT / name).read_text()):
        assert (ROOT / target).exists()
