import numpy as np
from made_up import made_up_result

from sczbayes.outputs.latex import means_latex


def rows_of(table):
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
    assert r"a\_b 5\% \textbackslash{}input\{x\} ???\$" in table and table.isascii()
    assert "Trusted: no. DO NOT TRUST" in table and rows_of(table)[1][-1].endswith("(!)")
