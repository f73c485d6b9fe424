"""Finished work on disk, named by what it was made from, so that nothing stale is ever reused."""

import hashlib
from pathlib import Path

import numpy as np

from ..errors import InputError
from ..io.arrays import read_array
from ..io.atomic import atomic_path


def digest_of(*arrays: np.ndarray | None) -> str:
    digest = hashlib.sha256()
    for array in arrays:
        digest.update(b"-" if array is None else np.ascontiguousarray(array).ravel().view(np.uint8).data)
    return digest.hexdigest()[:24]


class Store:
    def __init__(self, folder: Path) -> None:
        self.folder = folder

    def get(self, name: str, shape: tuple[int, ...]) -> np.ndarray | None:
        """None if it is absent or damaged."""
        try:
            array = read_array(f"{name}.npz", self.folder, name)
        except InputError:
            return None
        return array if array.shape == shape else None

    def put(self, name: str, array: np.ndarray) -> None:
        try:
            with atomic_path(self.folder / f"{name}.npz") as scratch:
                np.savez(scratch, array)  # unlike .npy, this has a checksum
        except OSError as error:
            raise InputError(
                f"output: {self.folder} cannot be written ({error.strerror}). Choose another."
            ) from None
