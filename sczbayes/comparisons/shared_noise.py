"""The noise in the difference of two fits' means, from their responses to the data that they share."""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
import xarray as xr


@dataclass(frozen=True, eq=False)
class Response:
    """A fit's group `response`, with its points laid out by pair and band."""

    samples: list[str]  # (pair,)
    scale: np.ndarray  # (pair, d)
    value: np.ndarray  # (pair, d) the measurements
    blocks: np.ndarray  # (pair, d, d) their covariance within each pair
    weights: np.ndarray  # (pair, band, d)
    kept: np.ndarray  # (pair, band)
    root: np.ndarray  # (point, point) of the covariance of the kept bands
    mean_z: np.ndarray  # (batch, tomo, pair, band) d(mean z) / d(band)

    @classmethod
    def of(cls, group: xr.Dataset) -> Self:
        kept, size = group["kept"].values.astype(bool), group.sizes["point"]
        root, mean_z = np.zeros((size, size)), np.zeros((*group["mean_z"].shape[:2], *kept.shape))
        root[np.tri(size, dtype=bool)], mean_z[..., kept] = group["root"].values, group["mean_z"].values
        arrays = (group[name].values for name in ("scale", "value", "blocks", "weights"))
        scale, value, blocks, weights = arrays
        return cls(group["samples"].values.tolist(), scale, value, blocks, weights, kept, root, mean_z)

    @cached_property
    def used(self) -> np.ndarray:
        """(pair, d) the measurements that count."""
        return np.abs(self.weights).sum(axis=1) > 0

    def whitened(self, response: np.ndarray) -> np.ndarray:
        """(..., point) from a response to these bands (..., pair, band). Its square is its variance."""
        return response[..., self.kept] @ self.root

    def to(self, change: np.ndarray) -> np.ndarray:
        """(tomo,) how the means follow a change (pair, d) of the measurements."""
        return np.einsum("tpb,pbd,pd->t", self.mean_z.mean(axis=0), self.weights, change, optimize=True)


@dataclass(frozen=True, eq=False)
class Overlap:
    """Where the measurements of the fit `other` lie among those of `frame`."""

    frame: Response
    other: Response
    pair: np.ndarray  # (other's pair,) the same pair in the frame, or -1
    same: np.ndarray  # (other's pair, other's d, frame's d) True for one measurement that both use

    @classmethod
    def of(cls, frame: Response, other: Response) -> Self:
        place = {name: number for number, name in enumerate(frame.samples)}
        pair = np.array([place.get(name, -1) for name in other.samples])
        same = np.isclose(other.scale[:, :, None], frame.scale[pair, None], rtol=1e-5, atol=0)
        same &= (pair >= 0)[:, None, None] & other.used[:, :, None] & frame.used[pair, None]
        return cls(frame, other, pair, same)

    def gathered(self, values: np.ndarray) -> np.ndarray:
        """The frame's `values` (pair, d) at the other's measurements, and 0 where it has none."""
        return np.einsum("pde,pe->pd", self.same, np.nan_to_num(values[self.pair]))

    @property
    def shared(self) -> np.ndarray:
        """(other's pair, d)."""
        return self.same.sum(axis=2) > 0

    @property
    def agree(self) -> bool:
        """Whether what both have measured came out the same, as it must for one set of data."""
        differences = (self.gathered(self.frame.value) - self.other.value)[self.shared]
        return bool(np.all(differences**2 <= 1e-6 * np.einsum("pdd->pd", self.other.blocks)[self.shared]))

    def whitened(self) -> tuple[np.ndarray, np.ndarray]:
        """(batch, tomo, n) twice: the frame's and the other's responses to the same independent noises.

        Only each fit's own bands have a full covariance. So within each pair, the other's bands are split
        into what the frame's bands predict, which has the frame's covariance, and a rest that is independent.
        """
        frame, other = self.frame, self.other
        theirs, blocks = frame.weights[self.pair], frame.blocks[self.pair]
        mine, unshared = other.weights @ self.same, other.weights * ~self.shared[:, None]
        predicted = mine @ blocks @ theirs.mT @ _power(theirs @ blocks @ theirs.mT, -1)
        left = mine - predicted @ theirs
        rest = left @ blocks @ left.mT + unshared @ other.blocks @ unshared.mT

        in_frame, found = np.zeros_like(frame.mean_z), self.pair >= 0
        in_frame[:, :, self.pair[found]] = np.einsum("ntpb,pbc->ntpc", other.mean_z, predicted)[:, :, found]
        # The rest is correlated between pairs as the other's whole bands are.
        whole = other.weights @ other.blocks @ other.weights.mT
        unit = _power(whole, -0.5)
        share = _power(whole, 0.5) @ _power(unit @ rest @ unit, 0.5) @ unit
        alone = other.whitened(np.einsum("ntpb,pbc->ntpc", other.mean_z, share))
        own = frame.whitened(frame.mean_z)
        return np.concatenate([own, 0 * alone], axis=2), np.concatenate(
            [frame.whitened(in_frame), alone], axis=2
        )


def _power(matrices: np.ndarray, exponent: float) -> np.ndarray:
    """Of covariances (pair, band, band). Bands that were dropped have no variance, and stay at zero."""
    values, vectors = np.linalg.eigh(matrices)
    real = values > 1e-12 * np.abs(values[:, -1:])
    return (vectors * (np.where(real, values, 1) ** exponent * real)[:, None]) @ vectors.mT


def product(left: np.ndarray, right: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """(tomo,) the scalar product of two responses (batch, tomo, n), and its Monte Carlo error.

    A batch is never multiplied by itself, since the square of its own noise would add to the result.
    """
    count = len(left)
    products = np.einsum("itn,jtn->tij", left, right)[:, ~np.eye(count, dtype=bool)]
    return products.mean(axis=1), products.std(axis=1) * np.sqrt(2 / products.shape[1])
