"""The keywords of `Survey` that a file's sections state, with their arrays read."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, TypeVar

from ..common.schema import subsections
from ..common.survey_keys import ARRAY, Cz, Keys, KnownKeys, Prior
from ..errors import InputError
from ..survey.validation.values import numbers
from .arrays import read_array
from .nz_files import names_nz_files, read_nz

# alpha = factor * value + offset. The density contrast gains 2 (alpha - 1) kappa = (5 s - 2) kappa = C kappa.
SLOPE_CONVENTIONS = {"alpha": (1.0, 0.0), "alpha-1": (1.0, 1.0), "s": (2.5, 0.0), "C": (0.5, 1.0)}
Table = TypeVar("Table", bound=Keys)


@contextmanager
def in_file_terms(source: object = None) -> Iterator[dict[str, str]]:
    """Yields labels to fill, by keyword. A message that starts with a keyword then starts with its label."""
    labels: dict[str, str] = {}
    try:
        yield labels
    except InputError as error:
        keyword, colon, rest = str(error).partition(":")
        raise InputError(
            f"{source}: " * (source is not None) + labels.get(keyword, keyword) + colon + rest
        ) from None


def file_keywords(
    file: KnownKeys, folder: Path, labels: dict[str, str], n_photo: int | None = None
) -> dict[str, Any]:
    """Those of the top level, and of all sections but other tools'. Files of n(z) need `n_photo`."""
    factor, offset = SLOPE_CONVENTIONS[(file.magnification and file.magnification.convention) or "alpha"]

    def read(table: Table, where: str) -> Table:
        found = {}
        for key, value in table.stated().items():
            word = table.keyword_of().get(key, "")
            label = f"{where}{key}"
            if isinstance(value, str) and ARRAY in table.keys()[key].metadata:
                found[key] = read_array(value, folder, label)
                found[key].flags.writeable = False  # spares the Survey a copy
                label += f" ({value})"
            if key.endswith(("slopes", "slope_error")) and "bias" not in key and (factor, offset) != (1, 0):
                found[key] = (
                    factor * numbers(label, found.get(key, value)) + offset * key.endswith("slopes")
                )[()]
            if not where.startswith("[["):
                labels[word] = label
        return table.model_copy(update=found)

    kinds = {name: kind for name, field in file.keys().items() for kind in subsections(field.annotation)}
    given = {word: value for word, value in read(file, "").keywords().items() if word not in kinds}
    for name, kind in kinds.items():
        if not issubclass(kind, Keys):
            continue
        labels |= {word: f"[{name}] {key}" for key, word in kind.keyword_of().items() if word not in given}
        labels |= {kind.GROUP[1]: f"[{name}]"} if kind.GROUP else {}
        section = getattr(file, name)
        if isinstance(section, list):
            tables = [Cz.reference(table, number) for number, table in enumerate(section)]
            given["references"] = [read(table, f"{where} ").stated() for table, where in tables]
            labels.update(references="[[cz]]", cz="[[cz]] data", reference_names="[[cz]] name")
        elif section is not None:
            for key, word in section.keyword_of().items():
                if word in given and key in section.stated():
                    raise InputError(f"[{name}] {key}: {labels[word]} is given too. Keep one of the two.")
            section = (
                _with_nz_files(section, folder, n_photo, labels) if name == "prior" and n_photo else section
            )
            given |= read(section, f"[{name}] ").keywords()
    given.pop("slope_convention", None)
    return given


def _with_nz_files(prior: Prior, folder: Path, n_photo: int, labels: dict[str, str]) -> Prior:
    """Both `P_samples` and `nz` may name other tools' files, which bring their own grid."""
    for key in ("P_samples", "nz"):
        if names_nz_files(names := getattr(prior, key)):
            label = f"[prior] {key}"
            for extra in sorted(prior.stated().keys() & {"nz", "z", "z_edges"} - {key}):
                raise InputError(f"[prior] {extra}: the file of {key} gives this too. Remove it.")
            labels["colours"] = label
            return prior.model_copy(update={key: None} | read_nz(names, folder, n_photo, label))
    return prior
