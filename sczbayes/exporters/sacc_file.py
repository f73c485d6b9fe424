"""SACC: one NZ tracer a bin, with the draws as its extra columns, and the bins' joint uncertainty."""

import io
import re
import warnings
from collections import defaultdict
from dataclasses import replace
from pathlib import Path

import numpy as np
import sacc
from astropy.io.fits.verify import VerifyWarning
from sacc.tracer_uncertainty import NZLinearUncertainty, NZShiftStretchUncertainty, NZShiftUncertainty

from ..errors import InputError
from ..io.atomic import atomic_path, file_in_memory
from ..io.sacc_file import open_sacc
from ..results.curves import middles
from .replacing import check_replaceable, is_export, is_ours
from .sample import Sample
from .shape import Ensemble

DEFAULT_DRAWS = 500
MOST_DRAWS = 997  # a FITS table has up to 999 columns
QUANTITIES = {"lens": "galaxy_density", "source": "galaxy_shear", None: "generic"}


def write_sacc(sample: Sample, path: Path, draws: int | None) -> None:
    data = sacc.Sacc()
    names = [f"{sample.name}_{index}" for index in range(sample.mean_z.shape[1])]  # pipelines count from 0
    _set_tracers(data, sample, names, draws)
    data.metadata.update(sample.header())
    _save(data, path)


def write_into(sample: Sample, path: Path, draws: int | None, into: Path, name: str | None) -> None:
    """Copy the SACC file `into`, with this n(z) in the tracers of the sample `name`, or of the only one."""
    data = open_sacc(into, f"into: {into}")
    if path.exists() and path.samefile(into):
        raise InputError(f"{path}: --into updates a copy, never the file itself. Choose another output path.")
    if not _is_updated_copy(path, data):
        check_replaceable(path)
    name, names = _find_tracers(data, sample, into, name)
    sample = replace(sample, name=name)
    own = {f"{name}_{kind}" for kind in ("shift", "shift_stretch", "modes")}
    for key, uncertainty in list(data.tracer_uncertainties.items()):
        if set(uncertainty.tracer_names) & set(names):
            del data.tracer_uncertainties[key]
            if key not in own:
                warnings.warn(f"{path} leaves out '{key}', the uncertainty of the old n(z).", stacklevel=3)
    _set_tracers(data, sample, names, draws)
    if is_ours(data.metadata):  # the verdict of an earlier export
        data.metadata = {key: value for key, value in data.metadata.items() if key not in sample.about}
    # Each sample of the file has its own verdict.
    data.metadata.update({f"{name}_{key}": value for key, value in sample.header().items()})
    _save(data, path)


def _is_updated_copy(path: Path, data: sacc.Sacc) -> bool:
    """Whether `path` is an earlier export into the same data, so that replacing it loses none."""
    if not path.is_file() or is_export(path):
        return False
    try:
        earlier = open_sacc(path, str(path))
    except InputError:
        return False

    def contents(file: sacc.Sacc) -> tuple[np.ndarray, ...]:
        covariance = file.covariance.dense if file.has_covariance() else np.zeros(0)
        return np.array(sorted(file.tracers)), file.mean, covariance

    ours = any(is_ours(earlier.metadata, key) for key in earlier.metadata if key.endswith("_creator"))
    return ours and all(map(np.array_equal, contents(earlier), contents(data)))


def _find_tracers(data: sacc.Sacc, sample: Sample, into: Path, name: str | None) -> tuple[str, list[str]]:
    """A sample's name and its tracers in order. They are named like lens_0, lens1 or DESgc__0."""
    samples = defaultdict(list)
    for tracer in data.tracers.values():
        if hasattr(tracer, "nz") and (parts := re.fullmatch(r"(.*?)_*(\d*)", tracer.name)):
            samples[parts[1]].append((int(parts[2] or 0), tracer.name))
    n_bins, kind = sample.mean_z.shape[1], sample.fit.survey.sample
    other = {"lens": "source", "source": "lens"}.get(kind or "")

    def suits(key: str) -> bool:
        quantities = {data.tracers[tracer].quantity for _, tracer in samples[key]}
        return len(samples[key]) == n_bins and not (other and QUANTITIES[other] in quantities)

    found = [key for key in samples if suits(key) and (key == name if name else key != other)]
    found = [kind] if kind in found else found
    if len(found) != 1:
        held = ", ".join(f"'{key}' with {len(tracers)}" for key, tracers in samples.items()) or "none"
        wanted = f"{kind + ' ' if kind else ''}sample{f' {name!r}' if name else ''} of {n_bins} bins"
        raise InputError(
            f"into: {into} has {'more than one' if found else 'no'} {wanted}. Its samples are: {held}. "
            "Give the one that was fitted with --name."
        )
    names = [tracer for _, tracer in sorted(samples[found[0]])]
    if len(samples) > 1 and found[0] not in (name, kind):
        warnings.warn(f"Took {', '.join(names)} for the fit's bins. If not, give --name.", stacklevel=4)
    return found[0], names


def _set_tracers(data: sacc.Sacc, sample: Sample, names: list[str], draws: int | None) -> None:
    chosen = sample.choose(draws or DEFAULT_DRAWS)
    if len(chosen) > MOST_DRAWS:
        raise InputError(f"draws: a SACC tracer holds up to {MOST_DRAWS}. Ask for fewer, or export as qp.")
    ensemble = Ensemble.of(sample)
    for name, nz, central in zip(names, sample.curves(chosen).swapaxes(0, 1), ensemble.central, strict=True):
        old = data.tracers.get(name)
        stated = old is not None and old.quantity != "generic"
        data.tracers[name] = sacc.tracers.NZTracer(
            name,
            middles(sample.edges),
            central,
            extra_columns={f"draw_{index}": values for index, values in enumerate(nz)},
            quantity=old.quantity if stated else QUANTITIES[sample.fit.survey.sample],
            metadata={} if old is None else old.metadata,
        )
    modes = ensemble.modes()
    for uncertainty in (
        NZShiftUncertainty(f"{sample.name}_shift", names, *sample.shifts()),
        NZShiftStretchUncertainty(f"{sample.name}_shift_stretch", names, *ensemble.shifts_and_stretches()),
        NZLinearUncertainty(f"{sample.name}_modes", names, modes.reshape(len(modes), -1).T),
    ):
        data.add_tracer_uncertainty_object(uncertainty)


def _save(data: sacc.Sacc, path: Path) -> None:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", VerifyWarning)  # sacc's own header keys are longer than 8 letters
        if path.suffix.lower() in (".hdf5", ".h5"):
            with file_in_memory(path) as file:
                data.save_hdf5(memory := _Nameless())
                file.write(memory.getvalue())
        else:
            with atomic_path(path) as scratch:
                data.save_fits(str(scratch))


class _Nameless(io.BytesIO):
    """A file in memory that survives sacc's test of whether its path exists."""

    def __fspath__(self) -> str:
        return ""
