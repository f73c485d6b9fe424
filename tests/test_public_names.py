import re
import subprocess
import sys
from pathlib import Path

import pytest

import sczbayes


def test_a_type_checker_sees_every_public_name(tmp_path):
    pytest.importorskip("mypy")
    names = [*sczbayes.__all__, "plots.nz", "metrics.score"]
    program = "\n".join(["import sczbayes", *(f"reveal_type(sczbayes.{name})" for name in names)])
    # Without the installed libraries, whose types take a minute to read.
    options = ["--no-site-packages", "--follow-imports=silent", f"--cache-dir={tmp_path}"]
    words = [sys.executable, "-m", "mypy", *options, "--config-file=", "-c", program + "\nsczbayes.fitt"]
    output = subprocess.run(words, cwd=Path(sczbayes.__file__).parents[1], capture_output=True, text=True)
    types = dict(zip(names, re.findall('Revealed type is "(.*)"', output.stdout), strict=True))
    assert all("def (" in signature for signature in types.values())
    assert "survey: sczbayes.survey.Survey" in types["fit"] and types["fit"].endswith(".Result")
    assert types["load"].endswith("-> sczbayes.survey.Survey") and 'no attribute "fitt"' in output.stdout


def test_help_imports_no_numerical_library():
    words = [sys.executable, "-X", "importtime", "-m", "sczbayes", "fit", "--help"]
    run = subprocess.run(words, cwd=Path(sczbayes.__file__).parents[1], capture_output=True, text=True)
    assert "--draws" in run.stdout and "argparse" in run.stderr and "numpy" not in run.stderr


def test_no_package_imports_a_module_that_imports_it():
    """The one kind of circle that import-linter's contracts do not see."""
    graph = pytest.importorskip("grimp").build_graph("sczbayes", cache_dir=None)
    for package in filter(graph.find_children, graph.modules):
        assert not graph.find_upstream_modules(package) & graph.find_downstream_modules(package), package
