"""What a user can set in a simulation. The fields are also the keys of its TOML file and its flags."""

from collections.abc import Mapping
from dataclasses import dataclass, field, fields
from numbers import Integral, Real
from pathlib import Path
from typing import Any

import numpy as np

from .. import theory
from ..errors import InputError, check_choice, check_keys

PHOTO_Z_FAMILIES = ("gaussian", "heavy-tailed", "lopsided", "pile-up", "islands", "bumpy", "bimodal", "table")
MAX_BINS = 128
MAX_STACK_VALUES = 5e8

PRESETS: dict[str, dict[str, Any]] = {
    "des-y3": {},
    "small": {
        "area_deg2": 100,
        "galaxies": 100_000,
        "randoms": 2,
        "z_range": [0.4, 1.0],
        "n_shells": 6,
        "n_tomographic": 3,
        "photo_sigma": 0.04,
        "spec_fraction": 0.15,
        "pixel_deg": 0.04,
        "theta_edges": [0.08, 0.13, 0.2, 0.32, 0.5],
        "ell_edges": [100, 250, 500, 1000, 2000],
    },
}


def _setting(default: Any, kind: type, text: str, limits: Any = None, many: str | None = None) -> Any:
    """`limits` are (low, high) or the valid words. `many` is "always" or "optional" for lists of numbers."""
    return field(default=default, metadata={"kind": kind, "help": text, "limits": limits, "many": many})


_Z = (0, theory.MAX_REDSHIFT)


@dataclass(frozen=True, kw_only=True)
class Settings:
    """The defaults are the preset `des-y3`. After construction, lists are tuples."""

    area_deg2: float = _setting(4180, float, "area of the square patch", (0.1, 20_000))
    galaxies: float = _setting(6.46e6, float, "galaxies in all photo-z bins together", (100, 1e10))
    z_range: Any = _setting((0.6, 1.1), float, "lowest and highest redshift", _Z, "always")
    n_shells: int = _setting(10, int, "equal true-z shells in z_range", (2, MAX_BINS))
    n_photo: Any = _setting(None, int, "equal photo-z bins (default: the shells)", (1, MAX_BINS))
    z_edges: Any = _setting(None, float, "shell edges, in place of z_range and n_shells", _Z, "always")
    photo_edges: Any = _setting(None, float, "photo-z edges, in place of n_photo", _Z, "always")
    n_tomographic: int = _setting(5, int, "reported bins, merged from the photo-z bins", (1, MAX_BINS))

    photo_z: str = _setting("heavy-tailed", str, "family of photo-z errors", PHOTO_Z_FAMILIES)
    photo_sigma: float = _setting(0.025, float, "photo-z scatter over 1 + z", (1e-4, 1))
    photo_offset: float = _setting(0, float, "photo-z offset over 1 + z", (-0.5, 0.5))
    table: Any = _setting(None, str, "file with galaxy counts or P, (shell, photo), for the family 'table'")

    bias: Any = _setting(1.9, float, "photometric bias mid-range, or one per shell", (0.1, 10), "optional")
    bias_slope: float = _setting(0.6, float, "its change per unit redshift", (-20, 20))
    spec_bias: Any = _setting(
        3, float, "spectroscopic bias mid-range, or one per shell", (0.1, 10), "optional"
    )
    spec_bias_slope: float = _setting(1, float, "its change per unit redshift", (-20, 20))
    bias_evolution: str = _setting("smooth", str, "bumpy adds wiggles to both biases", ("smooth", "bumpy"))
    spec_fraction: float = _setting(0.01, float, "spectroscopic over photometric galaxies; 0: none", (0, 1))
    spec_z_min: Any = _setting(None, float, "no spectroscopy in shells centred below this", _Z)
    spec_z_max: Any = _setting(None, float, "no spectroscopy in shells centred above this", _Z)

    correlated_shells: bool = _setting(False, bool, "correlate the shells as theory predicts")
    magnification: bool = _setting(False, bool, "lens the galaxies by the matter in front of them")
    slopes: Any = _setting(2, float, "2.5 dlog10 N / dm: one, or one per photo-z bin", (-5, 10), "optional")
    spec_slopes: Any = _setting(
        2.5, float, "the same: one, or one per spectroscopic shell", (-5, 10), "optional"
    )
    outside: bool = _setting(False, bool, "keep galaxies whose true redshift is outside the shells")
    outside_reach: float = _setting(0.2, float, "how far in redshift they reach on each side", (0.01, 2))
    systematic: float = _setting(0, float, "rms of an imaging pattern shared by the photo-z bins", (0, 0.5))
    spec_systematic: float = _setting(0, float, "rms of that pattern in the spectroscopic sample", (0, 0.5))

    statistic: str = _setting("w", str, "w(theta) or C_ell", ("w", "cl"))
    theta_edges: Any = _setting(tuple(np.arange(1, 26) / 5), float, "angular bins, deg", (1e-3, 30), "always")
    ell_edges: Any = _setting(
        tuple(np.geomspace(30, 1000, 13).round()), float, "multipole bands", (1, 1e5), "always"
    )
    pixel_deg: float = _setting(0.1, float, "approximate side of a pixel", (5e-4, 2))
    mocks: int = _setting(100, int, "realisations for the covariance", (5, 100_000))
    trials: int = _setting(1, int, "further realisations; the first is the survey", (1, 100_000))
    randoms: float = _setting(4, float, "random points per photometric galaxy, for catalogues", (0.1, 100))
    seed: int = _setting(0, int, "seed of all realisations", (0, 2**63 - 1))
    cosmology: Any = field(default_factory=dict)  # changes to the MICE cosmology

    def __post_init__(self) -> None:
        for entry in fields(self):
            value = getattr(self, entry.name)
            if entry.metadata and not (value is None and entry.default is None):
                object.__setattr__(self, entry.name, _checked(entry.name, value, entry.metadata))
        changes = self.cosmology
        cosmology = theory.check_cosmology(
            {**theory.MICE, **changes} if isinstance(changes, Mapping) else changes
        )
        object.__setattr__(self, "cosmology", cosmology)
        self._check_together()

    def _check_together(self) -> None:
        if len(self.z_range) != 2:
            raise InputError(
                f"z_range: found {len(self.z_range)} numbers. Give the lowest and the highest z."
            )
        for name in ("z_range", "z_edges", "photo_edges", "theta_edges", "ell_edges"):
            edges = getattr(self, name)
            if edges is not None and not (2 <= len(edges) <= MAX_BINS + 1 and np.all(np.diff(edges) > 0)):
                raise InputError(f"{name}: give 2 to {MAX_BINS + 1} rising numbers.")
        if (self.photo_z == "table") != (self.table is not None):
            raise InputError("table: it goes with photo_z = 'table'. Give both or neither.")
        if self.table is not None and self.outside:
            raise InputError("outside: a table holds no galaxies outside the shells. Use another photo_z.")
        if self.spec_fraction > 0 and not len(self.spec_rows):
            raise InputError(
                "spec_z_min, spec_z_max: no shell lies between them. Widen them or set spec_fraction = 0."
            )
        n_shells, n_photo = len(self.shell_edges) - 1, len(self.bin_edges) - 1
        lengths = {
            "bias": n_shells,
            "spec_bias": n_shells,
            "slopes": n_photo,
            "spec_slopes": len(self.spec_rows),
        }
        for name, length in lengths.items():
            if (found := np.size(getattr(self, name))) not in (1, length):
                raise InputError(f"{name}: found {found} numbers. Give 1 or {length}.")
        n_scales = len(self.scale_edges) - 1
        values = (self.mocks + self.trials + n_scales) * (n_photo + len(self.spec_rows)) ** 2 * n_scales
        if values > MAX_STACK_VALUES:
            raise InputError(
                f"mocks, trials: the output would hold {values:.2g} values, and the limit is "
                f"{MAX_STACK_VALUES:.0e}. Use fewer realisations, bins or scales."
            )

    @property
    def shell_edges(self) -> np.ndarray:
        if self.z_edges is not None:
            return np.array(self.z_edges)
        return np.linspace(self.z_range[0], self.z_range[1], self.n_shells + 1).round(10)

    @property
    def bin_edges(self) -> np.ndarray:
        """Edges of the photo-z bins."""
        if self.photo_edges is not None:
            return np.array(self.photo_edges)
        shells = self.shell_edges
        return (
            shells if self.n_photo is None else np.linspace(shells[0], shells[-1], self.n_photo + 1).round(10)
        )

    @property
    def scale_edges(self) -> np.ndarray:
        return np.array(self.theta_edges if self.statistic == "w" else self.ell_edges)

    @property
    def spec_rows(self) -> np.ndarray:
        """The shells with spectroscopy, from 0."""
        z = centres(self.shell_edges)
        highest = np.inf if self.spec_z_max is None else self.spec_z_max
        return np.flatnonzero((z >= (self.spec_z_min or 0)) & (z <= highest) & (self.spec_fraction > 0))

    @property
    def tomography(self) -> list[list[int]]:
        bins = np.arange(1, len(self.bin_edges))
        return [group.tolist() for group in np.array_split(bins, min(self.n_tomographic, len(bins)))]


def centres(edges: np.ndarray) -> np.ndarray:
    return (edges[1:] + edges[:-1]) / 2


def resolve_settings(given: Mapping[str, Any], folder: Path = Path()) -> Settings:
    """The preset that `given` names, changed by its other keys. A table's path is relative to `folder`."""
    check_keys("simulation", given, ["preset", *(entry.name for entry in fields(Settings))])
    changes = dict(given)
    preset = changes.pop("preset", "des-y3")
    check_choice("preset", preset, PRESETS)
    if isinstance(changes.get("table"), str | Path):
        changes["table"] = str((folder / changes["table"]).absolute())
        changes.setdefault("photo_z", "table")
    if "ell_edges" in changes and "theta_edges" not in changes:
        changes.setdefault("statistic", "cl")
    # A value for a switch that is off would otherwise be ignored in silence.
    for detail, switch in (
        ("slopes", "magnification"),
        ("spec_slopes", "magnification"),
        ("outside_reach", "outside"),
    ):
        if detail in changes:
            changes.setdefault(switch, True)
    return Settings(**{**PRESETS[preset], **changes})


def _checked(name: str, value: Any, rule: Mapping[str, Any]) -> Any:
    kind, limits, many = rule["kind"], rule["limits"], rule["many"]
    if kind is str and limits:
        check_choice(name, value, limits)
        return value
    if kind in (str, bool):
        if not isinstance(value, kind):
            raise InputError(
                f"{name}: found {value!r}. Give {'true or false' if kind is bool else 'a file name'}."
            )
        return value
    is_list = isinstance(value, list | tuple) or np.ndim(value) > 0
    if (is_list and not many) or (many == "always" and not is_list):
        raise InputError(f"{name}: found {value!r}. Give {'a list of numbers' if many else 'one number'}.")
    numbers = list(value) if is_list else [value]
    for number in numbers:
        valid = isinstance(number, Integral if kind is int else Real) and not isinstance(number, bool)
        if not valid or not limits[0] <= number <= limits[1]:
            raise InputError(
                f"{name}: found {number!r}. Give a {'whole ' * (kind is int)}number "
                f"from {limits[0]:g} to {limits[1]:g}."
            )
    return tuple(map(kind, numbers)) if many else kind(value)
