"""The manual's reference is made from docstrings, so each must say all that a reader needs."""

import inspect
import re

import pytest
import yaml

import agents
import hcsa_gym
from hcsa_gym.cli.listing import agent_classes, env_classes, settings_of
from support import ROOT, python

PAGE = (ROOT / "docs/reference/python.md").read_text()
ENTRIES = dict(re.findall(r"^::: (\S+)\n(?: +options: (.*))?", PAGE, re.MULTILINE))
PUBLIC = {
    f"{module.__name__}.{name}": getattr(module, name)
    for module in (hcsa_gym, agents, agents.hcsa)
    for name in module.__all__
}


def documented_callables():
    for name, value in PUBLIC.items():
        if not inspect.isclass(value):
            yield name, value
            continue
        described = [key for key, member in vars(value).items() if key[0] != "_" and member.__doc__]
        for member in yaml.safe_load(ENTRIES[name])["members"] if ENTRIES.get(name) else described:
            if inspect.isroutine(getattr(value, member)):
                yield f"{name}.{member}", getattr(value, member)
        if "Args:" in value.__doc__:
            yield name, value


CALLABLES = dict(documented_callables())


def test_every_public_name_has_an_entry():
    assert set(ENTRIES) == {*PUBLIC, "hcsa_gym.RegretCallback"}  # it needs an extra


@pytest.mark.parametrize("name", CALLABLES)
def test_every_argument_and_result_is_described(name):
    signature, docstring = inspect.signature(CALLABLES[name]), inspect.getdoc(CALLABLES[name])
    arguments = docstring.partition("Args:\n")[2].partition("\n\n")[0]
    assert set(re.findall(r"^    \**(\w+): ", arguments, re.MULTILINE)) == set(signature.parameters) - {
        "self"
    }
    returns_something = signature.return_annotation not in (None, signature.empty)
    assert ("Returns:" in docstring) == returns_something


@pytest.mark.parametrize(
    "classes, labels",
    [(agent_classes, {"Source", "Rule", "Fails"}), (env_classes, {"Source", "Contexts", "Reward", "Fails"})],
)
def test_every_agent_and_env_has_a_whole_entry(classes, labels):
    for name, kind in classes().items():
        if kind.__module__.startswith(("agents.", "hcsa_gym.")):  # other tests register envs of their own
            assert labels <= set(re.findall(r"^ *(\w+): ", kind.__doc__, re.MULTILINE)), name
            assert "$" in kind.__doc__ or classes is env_classes, f"{name} has no formula"
            assert all(entry.help for entry in settings_of(kind).values()), name


def test_the_pages_that_the_source_names_exist():
    sources = [path for folder in ("agents", "hcsa_gym", "scripts") for path in (ROOT / folder).rglob("*.py")]
    named = {page for path in sources for page in re.findall(r"docs/[\w/-]+\.md", path.read_text())}
    assert named
    assert [page for page in named if not (ROOT / page).exists()] == []


def test_the_citation_has_the_present_version():
    assert yaml.safe_load((ROOT / "CITATION.cff").read_text())["version"] == hcsa_gym.__version__


def test_the_plain_pages_list_what_the_code_has():
    """A new process has none of the envs that other tests register."""
    code = """
from overviews import PAGES, with_overviews
print([page.name for page in PAGES if with_overviews(page.read_text()) != page.read_text()])
"""
    assert python(code, cwd=ROOT / "scripts/manual").strip() == "[]", "run scripts/manual/overviews.py"
    page = (ROOT / "docs/reference/agents.md").read_text()
    assert [name for name in agents.names() if f"\n| `{name}` | " not in page] == []


def test_the_navigation_has_every_page():
    listed = set(re.findall(r"[\w/-]+\.md", (ROOT / "mkdocs.yml").read_text()))
    assert listed == {path.relative_to(ROOT / "docs").as_posix() for path in ROOT.glob("docs/**/*.md")}
