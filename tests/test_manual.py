"""The manual's own build steps, on a manual of three pages. `make docs` builds the real one."""

import runpy
import shutil
from pathlib import Path

import pytest

build = pytest.importorskip("mkdocs.commands.build").build
load_config = pytest.importorskip("mkdocs.config").load_config
Abort = pytest.importorskip("mkdocs.exceptions").Abort

ROOT = Path(__file__).resolve().parents[1]
pytestmark = pytest.mark.filterwarnings("ignore::DeprecationWarning")


def built_index(folder, text):
    pages = {"index.md": text, "tutorials/new.md": "# A new tutorial", "other.md": "# Another page"}
    for name, content in pages.items():
        (folder / "docs" / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / "docs" / name).write_text(content)
    for name in ("mkdocs.yml", "docs/site_hooks.py", "docs/site.css"):
        shutil.copy(ROOT / name, folder / name)
    build(load_config(str(folder / "mkdocs.yml")))
    return (folder / "out/manual/index.html").read_text(encoding="utf-8")


def test_new_pages_join_and_equations_need_no_network(tmp_path):
    page = built_index(tmp_path, "See $e_z$ and [the settings](../mkdocs.yml).\n\n$$\n\\frac{a}{b}\n$$")
    assert page.index("A new tutorial") < page.index("Another page") and "and the settings." in page
    assert page.count('src="data:image/svg+xml') == 2 and 'src="http' not in page


@pytest.mark.parametrize(("text", "error"), [("$\\nonsense$", ValueError), ("[gone](../gone.py)", Abort)])
def test_a_fault_fails_the_build(tmp_path, text, error):
    with pytest.raises(error):
        built_index(tmp_path, text)


def test_the_tables_of_keys_are_those_of_the_schema():
    outdated = runpy.run_path(str(ROOT / "docs" / "key_tables.py"))["outdated"]()
    assert not list(outdated), "Run: python docs/key_tables.py"
