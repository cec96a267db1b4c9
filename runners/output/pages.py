"""Filling in the HTML templates. Whatever users wrote stays text."""

from pathlib import Path

import jinja2

from runners.files.safely import occupied

MARK = b"default-src 'none'; img-src data:; style-src 'unsafe-inline'"  # In the head of every page of ours.


def render(template: str, **values: object) -> str:
    loader = jinja2.FileSystemLoader(Path(__file__).parent / "templates")
    environment = jinja2.Environment(loader=loader, autoescape=True, trim_blocks=True)
    return environment.get_template(template).render(**values)


def refuse_if_not_ours(path: Path, kind: str) -> None:
    occupied(path, MARK, kind)
