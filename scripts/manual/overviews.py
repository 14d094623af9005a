"""Run this to bring the overview tables in the pages of the reference up to date.

The pages hold those tables as plain Markdown. Only the built site has the whole entries.
"""

import re
from pathlib import Path

from command_entries import command_entries, command_overview
from entries import entries, overview

PAGES = [
    Path(__file__).parents[2] / f"docs/reference/{name}.md"
    for name in ("agents", "commands", "envs", "models")
]
_GENERATED = re.compile(r"<!-- generated: (\w+) -->.*?<!-- end -->", re.DOTALL)


def with_overviews(markdown: str) -> str:
    """Return a page as it should stand in the repository."""
    return _GENERATED.sub(
        lambda found: f"<!-- generated: {found[1]} -->\n\n{_overview(found[1], False)}\n\n<!-- end -->",
        markdown,
    )


def with_entries(markdown: str) -> str:
    """Return a page as the site shows it."""
    return _GENERATED.sub(lambda found: f"{_overview(found[1], True)}\n\n{_entries(found[1])}", markdown)


def _overview(page: str, has_links: bool) -> str:
    return command_overview(has_links) if page == "commands" else overview(page, has_links)


def _entries(page: str) -> str:
    return command_entries() if page == "commands" else entries(page)


if __name__ == "__main__":
    for path in PAGES:
        path.write_text(with_overviews(path.read_text(encoding="utf-8")), encoding="utf-8")
