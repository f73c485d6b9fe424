"""The tables `meta`, `data` and `ancil` of qp ensembles, in every layout that qp, RAIL and TXPipe write."""

import io
import pickle
import re
from pathlib import Path
from typing import Any

import numpy as np

from ..errors import require
from ..survey.validation.limits import check_memory

TABLES = ("meta", "data", "ancil")
Tables = dict[str, dict[str, np.ndarray]]  # by table and column


def parquet_files(path: Path) -> dict[str, Path]:
    """qp writes "nz.pq" as nzmeta.pq, nzdata.pq and nzancil.pq. Any of the four names stands for them."""
    for stem in (path.stem, re.sub(f"({'|'.join(TABLES)})$", "", path.stem)):
        files = {table: path.parent / f"{stem}{table}{path.suffix}" for table in TABLES}
        if path.suffix in (".pq", ".parq", ".parquet") and files["meta"].is_file():
            return {table: file for table, file in files.items() if file.is_file()}
    return {}


def read_parquet(files: dict[str, Path]) -> dict[str, Tables]:
    read = require("pyarrow.parquet", "qp").read_table
    return {
        "": {
            table: {n: np.array(c) for n, c in read(file).to_pydict().items()}
            for table, file in files.items()
        }
    }


def read_fits(path: Path) -> dict[str, Tables]:
    from astropy.io import fits

    with fits.open(path) as file:
        tables = {name: file[name].data for name in TABLES if name in file}
        return {"": {name: {n: np.array(table[n]) for n in table.names} for name, table in tables.items()}}


def read_hdf5(path: Path, key: str) -> dict[str, Tables]:
    """Every ensemble in the file, by the path of its group."""
    import h5py

    with h5py.File(path) as file:
        names = [""]
        file.visit(names.append)
        groups = {
            name: file[name or "/"]
            for name in names
            if {f"{name}/meta".lstrip("/"), f"{name}/data".lstrip("/")} <= {*names}
        }
        return {
            name: {t: _columns(group[t], key) for t in TABLES if t in group} for name, group in groups.items()
        }


def _columns(table: Any, key: str) -> dict[str, np.ndarray]:
    def array(dataset: Any) -> np.ndarray:
        check_memory(key, dataset.shape)
        return np.asarray(dataset[()])

    if hasattr(table, "dtype"):  # astropy's: one dataset of records
        return {name: array(table)[name] for name in table.dtype.names}
    if "pandas_type" not in table.attrs:
        return {name: array(column) for name, column in table.items()}
    columns = {}
    for block in (f"block{n}" for n in range(table.attrs["nblocks"])):
        values = array(table[f"{block}_values"])
        if values.dtype == object:
            values = _decoded(_Parser(io.BytesIO(values[0].tobytes())).load())
        for name, column in zip(table[f"{block}_items"], values.reshape(len(values), -1).T, strict=True):
            columns[name.decode()] = np.array(column.tolist())
    return columns


class _Inert:
    """What a pickle asks to be built, only noted down."""

    def __init__(self, *arguments: Any) -> None:
        self.arguments = arguments

    def __setstate__(self, state: Any) -> None:
        self.state = state


class _Parser(pickle.Unpickler):
    """pandas stores a column of arrays as a pickle. Nothing that it names is imported or called."""

    def find_class(self, module: str, name: str) -> type:
        return type(name, (_Inert,), {})


def _decoded(item: Any) -> Any:
    """The array that the noted calls of NumPy would have built."""
    if not isinstance(item, _Inert):
        return item
    if (call := type(item).__name__) == "_reconstruct":
        _, shape, dtype, _, content = item.state
    elif call == "_frombuffer":
        content, dtype, shape = item.arguments[:3]
    elif call == "scalar":
        (dtype, content), shape = item.arguments, ()
    else:
        raise ValueError(f"it holds a pickled {call}, which is never loaded")
    if isinstance(content, list):
        return np.fromiter(map(_decoded, content), object).reshape(shape)
    return np.frombuffer(content, dtype.state[1] + dtype.arguments[0]).reshape(shape)[()]
