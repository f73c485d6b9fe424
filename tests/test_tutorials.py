"""Every page in docs/tutorials, followed from top to bottom in an empty folder, as a reader would.

| On the page | What happens |
|---|---|
| ```sh | Each `sczbayes` command must succeed. `pip install` is skipped, and any other program is a fault |
| ```python | It runs, in one namespace for the whole page |
| ```toml title="NAME" | It is saved under that name. So is a block of any other language with a title |
| <!-- test ... --> | Python that the reader does not see, to assert what the prose claims |
| Any other block | It is only shown |
"""

import re
import shlex
from pathlib import Path

import matplotlib
import pytest
from matplotlib import pyplot

from sczbayes.cli import main

PAGES = sorted((Path(__file__).resolve().parents[1] / "docs" / "tutorials").glob("*.md"))
BLOCK = re.compile(r'^(?:```(\w*)(?: title="(.+?)")? *|<!-- (test))\n(.*?)^(?:```|-->)$', re.M | re.S)
EXTRAS = {"measure": ("treecorr", "pyarrow"), "study": ("distributed",), "qp": ("qp",)}
# ArviZ 0.23 announces 1.0 on import, and uses names that matplotlib is retiring.
pytestmark = [
    pytest.mark.filterwarnings("ignore::FutureWarning:arviz"),
    pytest.mark.filterwarnings("ignore::matplotlib.MatplotlibDeprecationWarning:arviz"),
]


def run_commands(text):
    for line in text.replace("\\\n", " ").splitlines():
        words = shlex.split(line, comments=True)
        if words[:2] == ["pip", "install"]:
            for module in (module for extra in EXTRAS if extra in line for module in EXTRAS[extra]):
                pytest.importorskip(module)
        elif words:
            assert words[0] == "sczbayes", f"{line}: a tutorial must run from an install alone"
            assert main(words[1:]) == 0, line


def follow(text, name):
    namespace = {"__name__": "__main__"}
    blocks = list(BLOCK.finditer(text))
    fences = len(re.findall(r"^\s*```", text, re.M))
    assert fences == 2 * sum(not block[3] for block in blocks) > 0, "a block would be passed over"
    for block in blocks:
        language, title, hidden, body = block.groups()
        if title:
            Path(title).write_text(body, encoding="utf-8")
        elif language == "sh":
            run_commands(body)
        elif language == "python" or hidden:
            padding = "\n" * text.count("\n", 0, block.start(4))  # so that a traceback names the page's line
            exec(compile(padding + body, name, "exec"), namespace)


@pytest.fixture(autouse=True)
def empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    matplotlib.use("agg")
    yield
    pyplot.close("all")


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_a_reader_can_follow_the_page(page):
    follow(page.read_text(encoding="utf-8"), str(page))


@pytest.mark.parametrize(
    "text, message",
    [
        ("```sh\nsczbayes fit absent.toml -o fit\n```", "absent.toml"),
        ("```sh\ncp ../examples/survey.toml .\n```", "install alone"),
        ("- In a list:\n  ```python\n  x = 1\n  ```", "passed over"),
        (
            '```toml title="a"\nsaved\n```\n<!-- test\nimport os\nassert not os.listdir(), "found"\n-->',
            "found",
        ),
    ],
)
def test_a_broken_page_fails(text, message):
    with pytest.raises(AssertionError, match=message):
        follow(text, "page.md")
