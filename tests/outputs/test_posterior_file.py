import shutil

import h5py
import numpy as np
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st

from sczbayes import InputError, Result
from sczbayes.cli import main
from sczbayes.outputs.posterior_file import write_posterior
from sczbayes.results.record import build_result, flat_draws, has_variable


def test_any_group_reads_back_as_it_was_written(result, tmp_path):
    groups = {
        "first": xr.Dataset(
            {
                "flags": (("x", "bare"), np.eye(2, 3, dtype=bool), {"note": "χ²"}),
                "scalar": 1.5,
                "bare": (("x", "bare"), np.full((2, 3), np.nan)),
                "nothing": ("empty", np.zeros(0)),
            },
            {"x": [0.1, 0.2], "label": ("x", ["1×2", "b"]), "word": ["a", "é"]},
            {"long": "x" * 100_000},
        ),
        "second": xr.Dataset({"counts": ("x", np.arange(5, dtype=np.int32))}),
    }
    tree = result.tree.copy()
    tree.update({name: xr.DataTree(dataset) for name, dataset in groups.items()})
    write_posterior(tree, result.survey, tmp_path / "posterior.nc")
    with xr.open_datatree(tmp_path / "posterior.nc", engine="h5netcdf") as tree:
        assert tree.attrs == result.tree.attrs | {"format_version": 3}
        for name, dataset in groups.items():
            xr.testing.assert_identical(tree[name].to_dataset(), dataset)
        assert tree["first/flags"].dtype == bool and tree["second/counts"].dtype == np.int32


def test_sites_with_a_slash_come_back_under_their_names(result, tmp_path):
    P = result.posterior["P"].values
    variables = {"dust/a": (("dust/a_dim_0",), P[..., 0]), "dust": ((), P[..., 0, 0])}
    groups = {"log_likelihood": xr.Dataset({"dust/seen": (("chain", "draw"), P[..., 1, 1])})}
    record = build_result(
        result.survey,
        P,
        variables=variables,
        groups=groups,
        settings=result.settings,
        summary={},
        warnings=[],
    )
    write_posterior(record.tree, record.survey, tmp_path / "posterior.nc")
    loaded = Result.load(tmp_path)
    assert loaded.posterior["dust/a"].dims == ("chain", "draw", "dust/a_dim_0")
    np.testing.assert_array_equal(loaded.posterior["dust/a"], P[..., 0])
    assert has_variable(loaded, "dust") and has_variable(loaded, "dust/seen", "log_likelihood")
    np.testing.assert_array_equal(flat_draws(loaded, "dust/seen", "log_likelihood"), P[..., 1, 1].ravel())


@settings(derandomize=True, deadline=None, max_examples=80)
@given(st.floats(0, 1), st.sampled_from(["one bit", "a block of zeros", "the rest"]))
def test_damage_anywhere_is_refused_by_name(saved, place, damage):
    contents = np.fromfile(saved / "posterior.nc", np.uint8)
    start = int(place * (len(contents) - 1))
    if damage == "one bit":
        contents[start] ^= 1
    elif damage == "the rest":
        contents = contents[:start]
    else:
        contents[start + np.flatnonzero(contents[start:])[0] :][:4096] = 0
    contents.tofile(path := saved.with_name("damaged.nc"))
    with pytest.raises(InputError, match="damaged.nc: damaged"):
        Result.load(path)


def test_changed_draws_are_not_exported(saved, tmp_path, capsys):
    with h5py.File(shutil.copy(saved / "posterior.nc", tmp_path), "r+") as file:
        file["posterior/nz"][0, :10] = 0
    assert main(["export", str(tmp_path), "--format", "csv", "-o", str(tmp_path / "draws.csv")]) == 2
    assert "posterior.nc: damaged" in capsys.readouterr().err and not (tmp_path / "draws.csv").exists()
