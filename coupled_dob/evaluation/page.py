"""The parts of a self-contained page. All text passes through `tag`, which escapes it."""

import base64
import html
from collections.abc import Iterable, Sequence

HEAD = """<!DOCTYPE html>
<html lang="en"><head><meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy"
 content="default-src 'none'; img-src data:; style-src 'unsafe-inline'">
<style>
body { font: 16px/1.5 system-ui, sans-serif; color: #222; background: #fff; max-width: 60rem;
       margin: 2rem auto; padding: 0 1rem; overflow-wrap: anywhere }
h1 { font-size: 1.4rem } h2 { font-size: 1.15rem; margin: 2rem 0 .5rem } img { width: 100% }
table { border-collapse: collapse; width: 100%; font-variant-numeric: tabular-nums }
th, td { text-align: left; padding: .3rem .8rem .3rem 0; border-bottom: 1px solid #ddd }
th { overflow-wrap: normal } td:first-child { white-space: nowrap }
section { border-left: .4rem solid; padding: .1rem 1rem } section h2 { margin: .7rem 0 0 }
.good { border-color: #1a7f37; background: #eef8f0 }
.wary { border-color: #b07d00; background: #fff8e5 }
.bad { border-color: #c62828; background: #fdeeee }
</style>"""


def tag(name: str, text: object) -> str:
    return f"<{name}>{html.escape(str(text))}</{name}>"


def table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    lines = ["".join(tag("th", cell) for cell in header)]
    lines += ["".join(tag("td", cell) for cell in row) for row in rows]
    return "<table>" + "".join(f"<tr>{line}</tr>" for line in lines) + "</table>"


def image(png: bytes, about: str) -> str:
    data = base64.b64encode(png).decode()
    return f'<img alt="{html.escape(about)}" src="data:image/png;base64,{data}">'
