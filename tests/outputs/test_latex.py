import shutil
import subprocess

import numpy as np
import pytest
from made_up import made_up_result
from made_up_general import general_result

from sczbayes.outputs.latex import means_latex
from sczbayes.outputs.latex_text import latex_text


def rows_of(tables, number=0):
    table = tables.split(r"\end{table*}")[number]
    return [line.removesuffix(r" \\").split(" & ") for line in table.splitlines() if line.endswith(r"\\")]


def test_the_table_holds_the_means_the_errors_and_their_parts(general):
    table, summary = means_latex(general), general.summary
    header, *rows = rows_of(table)
    assert "{" + "c" * len(header) + "}" in table and rows[0][:2] == ["1", "0.3--0.55"]
    expected = np.transpose([summary["mean_z"], summary["mean_z_error"], *summary["error_budget"].values()])
    np.testing.assert_allclose(np.array(rows)[:, 2:].astype(float), expected, atol=5e-5)
    assert "Trusted: yes" in table


def test_the_caption_holds_the_verdict_and_the_name_as_text():
    table = means_latex(made_up_result(name="a_b 5% \\input{x} é\n\n$", summary={"good_fit": False}))
    assert r"a\_b 5\% \textbackslash{}input\{x\} \'{e}??\$" in table and table.isascii()
    assert "Trusted: no. DO NOT TRUST" in table and rows_of(table)[1][-1].endswith("(!)")


def test_further_tables_hold_the_shapes_and_the_parts_of_the_widths_error(general):
    tables, summary = means_latex(general), general.summary
    shapes = np.array([[cell.split(r"$\pm$") for cell in row[1:]] for row in rows_of(tables, 1)[1:]], float)
    for column, name in enumerate(("sigma_z", "core_width", "outlier_fraction")):
        np.testing.assert_allclose(shapes[:, column].T, [summary[name], summary[f"{name}_error"]], atol=5e-5)
    expected = [summary["sigma_z"], summary["sigma_z_error"], *summary["sigma_z_budget"].values()]
    np.testing.assert_allclose(np.array(rows_of(tables, 2))[1:, 2:].astype(float).T, expected, atol=5e-5)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("Müller", r"M\"{u}ller"),
        ("Mu\u0308ller", r"M\"{u}ller"),  # as macOS spells it in a path
        ("Łódź–Århus", r"\L{}\'{o}d\'{z}--\r{A}rhus"),
        ("ΛCDM, σ ≤ 1°", r"$\Lambda$CDM, $\sigma$ $\leq$ 1$^\circ$"),
        ("北", r'\ifdefined\Umathchar\char"5317{}\else[U+5317]\fi{}'),
    ],
)
def test_names_keep_their_letters(text, expected):
    assert latex_text(text) == expected


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="no pdflatex on PATH")
def test_pdflatex_compiles_the_tables_whatever_the_name(tmp_path):
    name = "".join(map(chr, [*range(1, 0x180), *range(0x391, 0x3CA)])) + "ș ệ Ж 北 ℓ−′″–—‘’“”≈≥ \u0301"
    (tmp_path / "paper.tex").write_text(
        rf"\documentclass{{article}}\begin{{document}}{means_latex(general_result(name=name))}\end{{document}}",
        encoding="ascii",
    )
    command = ["pdflatex", "-draftmode", "-halt-on-error", "paper.tex"]
    run = subprocess.run(command, cwd=tmp_path, stdin=subprocess.DEVNULL, capture_output=True)
    assert run.returncode == 0, run.stdout[-800:]
