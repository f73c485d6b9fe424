"""Keeping some rows and scales of a probe's arrays, and padding them to a common number of scales."""

from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True)
class Selection:
    """The rows of a probe that stay, and the scales that stay in each."""

    rows: np.ndarray  # (kept row,)
    places: np.ndarray  # (kept row, d) along the last axis; -1 pads a row that keeps fewer

    @classmethod
    def where(cls, kept: np.ndarray, d: int) -> "Selection":
        """From a mask (row, scale), for arrays that are left with `d` scales."""
        rows = np.flatnonzero(kept.any(axis=1))
        places = np.argsort(~kept[rows], axis=1, kind="stable")[:, :d]
        return cls(rows, np.where(np.take_along_axis(kept[rows], places, 1), places, -1))

    def of(self, array: np.ndarray, fill: float = np.nan) -> np.ndarray:
        """Of (..., row, column, scale)."""
        kept = array[..., self.rows, :, :]
        places = np.broadcast_to(self.places[:, None], (*kept.shape[:-1], self.places.shape[1]))
        return np.where(places < 0, fill, np.take_along_axis(kept, places, -1))

    def of_blocks(self, blocks: np.ndarray) -> np.ndarray:
        """Of covariances (row, column, scale, scale)."""
        left, right = self.places[:, None, :, None], self.places[:, None, None, :]
        kept = blocks[self.rows[:, None, None, None], np.arange(blocks.shape[1])[:, None, None], left, right]
        return np.where((left < 0) | (right < 0), 0, kept)


def padded(array: np.ndarray, d: int, fill: float = np.nan, n_axes: int = 1) -> np.ndarray:
    """The last `n_axes` axes lengthened to `d`."""
    widths = [(0, 0)] * (array.ndim - n_axes) + [(0, d - array.shape[-1])] * n_axes
    return array if array.shape[-1] == d else np.pad(array, widths, constant_values=fill)
