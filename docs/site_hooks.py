"""Steps of the MkDocs build: finding the pages, links to source files, and typesetting equations."""

import html
import re
from base64 import b64encode
from pathlib import Path

import ziamath

_EQUATION = re.compile(r'<(span|div) class="arithmatex">\\[(\[](.*?)\\[)\]]</\1>', re.DOTALL)
_UPWARD_LINK = re.compile(r"\[([^\[\]]+)\]\((\.\./[^)#]*)[^)]*\)")


def on_config(config):
    """Expand the patterns in `nav`, so that a new page needs no entry."""
    docs, seen = Path(config.docs_dir), set()
    for section in config.nav:
        for patterns in section.values():
            pages = [
                path.relative_to(docs).as_posix() for glob in patterns for path in sorted(docs.glob(glob))
            ]
            patterns[:] = [page for page in dict.fromkeys(pages) if page not in seen]
            seen.update(pages)


def on_page_markdown(markdown, page, config, **_):
    """The site has no copy of the repository's other files, so a sound link to one becomes its text."""

    def unlinked(match):
        target = (Path(page.file.abs_src_path).parent / match[2]).resolve()
        outside = not target.is_relative_to(Path(config.docs_dir).resolve())
        return match[1] if outside and target.exists() else match[0]

    return _UPWARD_LINK.sub(unlinked, markdown)


def on_page_content(content, **_):
    """Draw TeX as SVG, which needs no script, no network and no font on the reader's machine."""
    return _EQUATION.sub(_drawn, content)


def _drawn(match):
    tex, inline = html.unescape(match[2]).strip(), match[1] == "span"
    tex = tex.replace("{aligned}", "{align*}")  # ziamath knows only the second
    drawing = ziamath.Latex(tex, size=18, inline=inline)
    if unknown := re.findall(r"\\[A-Za-z]+", "".join(drawing.mathml.itertext())):
        raise ValueError(f"cannot typeset {unknown[0]} in the equation {tex}")
    source = "data:image/svg+xml;base64," + b64encode(drawing.svg().encode()).decode()
    image = (
        f'<img alt="{html.escape(tex)}" src="{source}" style="vertical-align: {drawing.getyofst():.1f}px">'
    )
    return image if inline else f'<div class="equation">{image}</div>'
