"""Fills in the HTML pages. Whatever a template is given is escaped."""

from pathlib import Path
from typing import Any

import jinja2

from hcsa_gym.study.report.markup import as_html


def rendered(name: str, **values: Any) -> str:
    """The template of that name in this folder."""
    loader = jinja2.FileSystemLoader(Path(__file__).parent)
    environment = jinja2.Environment(loader=loader, autoescape=True, trim_blocks=True, lstrip_blocks=True)
    return environment.get_template(f"{name}.html.jinja").render(as_html=as_html, **values)
