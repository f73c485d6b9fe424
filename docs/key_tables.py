"""Rewrite the manual's tables of keys from the settings' schema: `python docs/key_tables.py`.

A page marks a table with `<!-- keys: sczbayes.MODULE.SECTION -->` and `<!-- end -->`. Names after the
section's choose some of its keys, and `-NAME` leaves one out. A key's meaning is its docstring. A key
that holds a section and has no docstring stands for that section's own keys.
"""

import json
import re
from pathlib import Path
from pkgutil import resolve_name

from sczbayes.common.schema import subsections

MARKED = re.compile(r"(<!-- keys: (\S+)([^>]*)-->\n).*?(<!-- end -->)", re.DOTALL)


def rows(section, prefix=""):
    for key, field in section.keys().items():
        if field.description is None:
            for inner in subsections(field.annotation):
                yield from rows(inner, f"{prefix}{key}.")
            continue
        default = field.get_default(call_default_factory=True)
        plain = isinstance(default, bool | int | float | str | list) and default != []
        shown = "Required" if field.is_required() else f"`{json.dumps(default)}`" if plain else ""
        yield prefix + key, shown, " ".join(field.description.split()).removesuffix(".").replace("|", "\\|")


def table(match):
    names = match[3].split()
    wanted = [name for name in names if not name.startswith("-")]
    lines = [
        f"| `{key}` | {default} | {meaning} |\n"
        for key, default, meaning in rows(resolve_name(match[2]))
        if (not wanted or key.split(".")[0] in wanted) and f"-{key.split('.')[0]}" not in names
    ]
    return "".join([match[1], "\n| Key | Default | Meaning |\n|---|---|---|\n", *lines, "\n", match[4]])


def outdated():
    """The pages whose tables differ from the schema, with their new text."""
    pages = {page: page.read_text(encoding="utf-8") for page in Path(__file__).parent.rglob("*.md")}
    return {page: new for page, text in pages.items() if (new := MARKED.sub(table, text)) != text}


if __name__ == "__main__":
    for page, text in outdated().items():
        page.write_text(text, encoding="utf-8")
