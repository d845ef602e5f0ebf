"""The parts of a page that opens offline."""

from collections.abc import Iterable, Sequence
from html import escape
from itertools import chain, repeat
from pathlib import Path
from typing import Any

from savor_ros.store.atomic import write_atomically

_STYLE = """
body { font: 16px/1.45 system-ui, sans-serif; color: #1f2933; max-width: 1100px; margin: auto;
       padding: 1em; overflow-wrap: anywhere }
h1 { margin: 0; font-size: 1.5em } h2 { margin: 1.5em 0 0; font-size: 1.15em }
#verdict { padding: .9em 1.2em .2em; border-left: 6px solid #e03131; background: #fff5f5 }
#verdict.good { border-color: #2f9e44; background: #f1faf3 }
#verdict.check { border-color: #f08c00; background: #fff9ec }
#verdict ul { padding-left: 1.2em; margin: .5em 0 .8em }
.caption { color: #6b7280; margin: .1em 0; font-size: .9em }
table { border-collapse: collapse; font-size: .9em; margin-top: .5em }
th, td { text-align: left; padding: .15em 1em .15em 0; border-bottom: 1px solid #e5e7eb;
         vertical-align: top; overflow-wrap: break-word }
td img { display: block; height: 56px; max-width: 220px; object-fit: contain;
         object-position: left }
td img:hover { transform: scale(4); transform-origin: right; position: relative }
td small { display: block; color: #6b7280 }
tr.rejected { color: #9ca3af } tr.open { background: #fff9ec }
header > p { margin: 0 0 .3em; font-size: 1.5em; font-weight: bold }
header > div { display: grid; grid-template-columns: repeat(4, 1fr); border: solid #9ca3af;
               border-width: 1px 0 0 1px }
header div div { padding: .3em .6em; min-height: 2.7em; border: solid #9ca3af;
                 border-width: 0 1px 1px 0 }
header b { display: block; color: #6b7280; font-size: .75em; font-weight: normal }
#signatures { grid-template-columns: repeat(3, 1fr); height: 6em; border-top: 0;
              margin-bottom: 1em }
.listing { columns: 2 30em; font-size: .85em } .listing td:first-child { width: 19em }
@page { margin: 12mm;
        @bottom-right { content: counter(page) " of " counter(pages); font-size: 8pt } }
@media print {
  body { width: 1050px; max-width: none; padding: 0; zoom: .66; print-color-adjust: exact }
  section, tr, header { break-inside: avoid } h2, .caption { break-after: avoid }
  .js-plotly-plot { zoom: var(--fit, 1) }
  .modebar, .screen, section:has(#view) { display: none }
}
"""
_POLICY = (
    "default-src 'none'; script-src 'unsafe-inline' 'unsafe-eval'; style-src 'unsafe-inline'; "
    "img-src data: blob:"
)


class Markup(str):
    """HTML that the product made, and that is not to be escaped."""


def write_page(path: Path, title: str, body: str) -> None:
    page = (
        '<!doctype html>\n<html lang="en"><head><meta charset="utf-8">'
        f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}">'
        '<meta name="viewport" content="width=device-width, initial-scale=1">'
        f"<title>{title}</title><style>{_STYLE}</style></head>\n"
        f"<body>{body}</body></html>\n"
    )
    write_atomically(path, page.encode(errors="replace"))


def verdict(grade: str, headline: str, sentences: Iterable[str]) -> str:
    items = "".join(f"<li>{text(sentence)}</li>" for sentence in sentences)
    return f'<div id="verdict" class="{grade}"><h1>{text(headline)}</h1><ul>{items}</ul></div>'


def table(
    rows: Iterable[Sequence[Any]], header: Sequence[str] = (), classes: Iterable[str] = ()
) -> str:
    """A table, whose header is repeated on each printed page. `classes` style its rows."""
    names = "".join(f"<th>{name.replace('_', ' ')}</th>" for name in header)
    cells = ("".join(f"<td>{text(cell)}</td>" for cell in row) for row in rows)
    tags = chain((f'<tr class="{name}">' for name in classes), repeat("<tr>"))
    lines = "".join(f"{tag}{line}</tr>" for line, tag in zip(cells, tags, strict=False))
    return f"<table>{f'<thead><tr>{names}</tr></thead>' * bool(names)}{lines}</table>"


def listing(pairs: Iterable[Sequence[Any]]) -> str:
    """Names and their values, in two columns where there is room."""
    return f'<div class="listing">{table(pairs)}</div>'


def text(value: object) -> str:
    if isinstance(value, Markup):
        return value
    return escape(str(round(value, 6) if isinstance(value, float) else value))
