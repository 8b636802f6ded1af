"""The parts of a report: one HTML file that needs no network, in which users' text stays text."""

import base64
import hashlib
import html
import io
import json
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure

from ..files import PathLike, write_texts

_STYLE = """
body { font: 15px/1.45 system-ui, sans-serif; max-width: 1500px; margin: 1em auto; padding: 0 1em; }
h1, li, td, p { overflow-wrap: anywhere; }
h2 { border-bottom: 1px solid #ccc; margin-top: 1.6em; }
img { max-width: 100%; }
img.wide { width: 100%; }
.guess { background: #fff3cd; padding: 0.4em 0.8em; }
table { border-collapse: collapse; margin: 0 2em 1em 0; }
table { display: inline-table; vertical-align: top; }
td, th { padding: 1px 10px; text-align: left; border-bottom: 1px solid #eee; }
iframe { width: 100%; height: 700px; border: 1px solid #ccc; }
select { max-width: 70%; font: inherit; }
#curves svg, #profile svg { width: 352px; height: 240px; font-size: 11px; }
#legend span { margin-right: 1em; }
"""


class Markup(str):
    """Text that is HTML already."""


def png_of(figure: Figure, dpi: int = 130) -> bytes:
    """A figure, drawn."""
    # `savefig` would draw it twice.
    figure.set_dpi(dpi)
    FigureCanvasAgg(figure).print_png(content := io.BytesIO(), pil_kwargs={"compress_level": 3})
    return content.getvalue()


def picture(heading: str, png: bytes, caption: str | None = None) -> str:
    """One that has a caption, however short, fills the page's width."""
    heading, source = html.escape(heading), base64.b64encode(png).decode()
    image = f'<h2>{heading}</h2><img alt="{heading}" src="data:image/png;base64,{source}"'
    return f"{image}>" if caption is None else f'{image} class="wide"><p>{html.escape(caption)}</p>'


def listed(heading: str, sentences: Iterable[str]) -> str:
    """A list under its heading."""
    items = "".join(f"<li>{html.escape(sentence)}</li>" for sentence in sentences)
    return f"<h2>{heading}</h2><ul>{items}</ul>"


def table(header: list[str], rows: Iterable[Iterable[Any]]) -> str:
    """Every cell is escaped, unless it is `Markup`."""

    def cell(value: Any) -> str:
        return f"<td>{value if isinstance(value, Markup) else html.escape(str(value))}</td>"

    lines = ["".join(f"<th>{name}</th>" for name in header), *("".join(map(cell, r)) for r in rows)]
    return "<table>" + "".join(f"<tr>{line}</tr>" for line in lines) + "</table>"


def inert(value: Any) -> str:
    """JSON in which no name can close the element that holds it."""
    return json.dumps(value, separators=(",", ":")).replace("<", "\\u003c").replace("&", "\\u0026")


def allowing(*scripts: str) -> str:
    """The part of a content security policy that lets these scripts run, and no others."""
    digests = (base64.b64encode(hashlib.sha256(one.encode()).digest()).decode() for one in scripts)
    return " ".join(f"'sha256-{digest}'" for digest in digests)


def write_document(path: PathLike, title: str, parts: Iterable[str], scripts: str) -> None:
    """`scripts` says which may run, as a content security policy does. Nothing may load."""
    policy = f"default-src 'none'; img-src data:; style-src 'unsafe-inline'; script-src {scripts}"
    head = f'<meta charset="utf-8"><meta http-equiv="Content-Security-Policy" content="{policy}">'
    head += f"<title>{html.escape(title)}</title><style>{_STYLE}</style>"
    body = "\n".join([f"<h1>{html.escape(title)}</h1>", *parts])
    page = f'<!doctype html>\n<html lang="en"><head>{head}</head><body>\n{body}\n</body></html>\n'
    write_texts({Path(path): page})
