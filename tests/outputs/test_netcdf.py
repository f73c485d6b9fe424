import numpy as np
import xarray as xr

from sczbayes.outputs.netcdf import write_netcdf


def test_xarray_reads_back_what_was_written(tmp_path):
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
    write_netcdf(tmp_path / "ours.nc", groups, {"version": 2})
    with xr.open_datatree(tmp_path / "ours.nc", engine="h5netcdf") as tree:
        assert tree.attrs == {"version": 2}
        for name, dataset in groups.items():
            xr.testing.assert_identical(tree[name].to_dataset(), dataset)
        assert tree["first/flags"].dtype == bool and tree["second/counts"].dtype == np.int32
