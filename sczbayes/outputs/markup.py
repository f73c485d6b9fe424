"""The parts of an HTML page with no script and nothing to fetch. All text passes through `escape`."""

from base64 import b64encode
from collections.abc import Iterable
from html import escape
from importlib.resources import files

from .tables import Table

_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"


def page(title: str, body: str) -> str:
    """`title` is text, and `body` is HTML."""
    whole = f"""<!DOCTYPE html>
<html lang="en">
<head>
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy" content="{_POLICY}">
<title>{escape(title)}</title>
<style>{files(__package__).joinpath("report.css").read_text(encoding="utf-8")}</style>
</head>
<body>
{body}
<p class="note">Made with sczbayes, after the method of Zheng et al., arXiv:2409.12009.</p>
</body>
</html>
"""
    return whole.encode("utf-8", "replace").decode()  # a name from a path need not be valid Unicode


def figure(name: str, image: bytes, caption: str, wide: bool = False) -> str:
    """`image` is SVG or PNG. Figures go inside <div class="figures">, two to a row unless `wide`."""
    kind, caption = "png" if image.startswith(b"\x89PNG") else "svg+xml", escape(caption)
    return (
        f'<figure id="{escape(name)}" class="{"wide" if wide else "half"}"><div class="scroll">'
        f'<img alt="{caption}" src="data:image/{kind};base64,{b64encode(image).decode()}"></div>'
        f"<figcaption>{caption}</figcaption></figure>"
    )


def table(rows: Table, kind: str = "numbers") -> str:
    if not rows:
        return ""
    head = "".join(f"<th>{escape(cell)}</th>" for cell in rows[0])
    body = "".join(f"<tr>{''.join(f'<td>{escape(cell)}</td>' for cell in row)}</tr>" for row in rows[1:])
    return f'<div class="scroll"><table class="{kind}"><tr>{head}</tr>{body}</table></div>'


def bullets(sentences: Iterable[str]) -> str:
    items = "".join(f"<li>{escape(sentence)}</li>" for sentence in sentences)
    return items and f"<ul>{items}</ul>"


def paragraph(text: str) -> str:
    return text and f"<p>{escape(text)}</p>"


def note(text: str) -> str:
    return f'<p class="note">{escape(text)}</p>'
