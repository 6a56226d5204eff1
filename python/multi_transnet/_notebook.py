"""What a notebook shows."""

import base64
import html
import tempfile
from collections.abc import Callable, Iterable
from pathlib import Path

from ._errors import InputError

Facts = Iterable[tuple[str, str]]


def picture(draw: Callable[[Path], object]) -> bytes | None:
    """A PNG, if there is one to be had."""
    with tempfile.TemporaryDirectory() as folder:
        try:
            draw(Path(folder, "picture.png"))
        except InputError:
            return None
        return Path(folder, "picture.png").read_bytes()


def card(title: str, facts: Facts, png: bytes | None) -> str:
    cell = '<{0} style="text-align: left">{1}</{0}>'.format
    rows = "".join(f"<tr>{cell('th', html.escape(name))}{cell('td', html.escape(fact))}</tr>" for name, fact in facts)
    image = f'<img width="560" src="data:image/png;base64,{base64.b64encode(png).decode()}">' if png else ""
    return f"<div><b>{html.escape(title)}</b><table>{rows}</table>{image}</div>"
