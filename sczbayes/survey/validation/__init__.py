"""From the keywords that a user gives to the parts that a `Survey` holds.

Every message starts with the keyword at fault, which `load` turns into the file's key.
"""

from dataclasses import replace

from ...errors import InputError, check_choice
from ...theory import Cosmology
from ..keywords import Keywords, belonging_to
from ..pairs import Errors
from ..parts import MASK_NOTE, Parts
from .binning import checked_photometry
from .correlations import masked
from .covariance import checked_covariance
from .joint import joint_matrix
from .knowledge import checked_knowledge, with_slope_errors
from .references import checked_cz
from .scale_keys import check_common_scales, common_scales
from .shapes import arranged_probe
from .uncertainties import reconciled

__all__ = ["checked_covariance", "validated"]


def validated(given: Keywords, derived: frozenset[str] | None = None) -> Parts:
    """`derived` comes with errors that were checked before. That skips factorisations, the main cost."""
    stated = [given.notes] if isinstance(given.notes, str) else map(str, given.notes)
    notes = [note for note in stated if not note.startswith(MASK_NOTE)]
    photometry, common = checked_photometry(given), common_scales(given)
    cosmology = None if given.cosmology is None else Cosmology.of(given.cosmology)
    given = replace(given, cosmology=cosmology, cz_scales=given.cz_scales or None)
    _check_presence(given)

    probes, spectra = {}, None
    if given.sc is not None:
        probes["sc"] = arranged_probe("sc", given, photometry, notes)
    if given.cz is not None or given.references is not None:
        spectra, probes["cz"] = checked_cz(given, photometry, probes.get("sc"), notes)
    d = max(probe.pairs.data.shape[-1] for probe in probes.values())
    probes = {name: probe.padded(d) for name, probe in probes.items()}
    pairs = {name: probe.pairs for name, probe in probes.items()}
    check_common_scales(common, pairs)
    errors = Errors(
        of={name: probe.errors for name, probe in probes.items()},
        covariance=joint_matrix(given, probes),
        realisation_kind=given.realisation_kind,
        n_realisations=given.n_realisations,
    )
    errors = (
        reconciled(errors, pairs, given.triangle, notes)
        if derived is None
        else replace(errors, derived=derived)
    )
    if given.scale_cuts and any(probe.cut is None for probe in pairs.values()):
        raise InputError("scale_cuts: it only records cuts. Make one with select(scales=...).")
    return Parts(
        photometry=photometry,
        pairs={
            name: masked(name, pairs[name], errors.of[name].error, given.triangle, notes) for name in pairs
        },
        errors=errors,
        knowledge=(knowledge := checked_knowledge(given, photometry, pairs, cosmology, notes)),
        spectra=spectra and with_slope_errors(spectra.padded(d), knowledge.slope_error, notes),
        triangle=given.triangle,
        scale_cuts=tuple(map(str, given.scale_cuts)) if given.scale_cuts else None,
        name=str(given.name),
        notes=tuple(notes),
    )


def _check_presence(given: Keywords) -> None:
    if given.sc is None and given.cz is None and given.references is None:
        raise InputError("sc: there are no correlations. Give [sc] data, [cz] data or both.")
    for probe in ("sc", "cz") if given.references is None else ("sc",):
        for name in belonging_to(probe) if getattr(given, probe) is None else ():
            if getattr(given, name) is not None:
                raise InputError(f"{name}: there are no {probe.upper()} data. Add them, or remove this.")
    if given.triangle is not None:
        check_choice("triangle", given.triangle, ("upper", "lower", "mean"))
