"""How well `sczbayes measure` agrees with exact counts, and what its cleaning does, on N-body light cones.

    python benchmarks/measure_accuracy.py maps|noise|cleaning -o DIR [--seeds 1 2 3 4] [--fields 4]

maps       The default against counting = "exact", in each angular bin
noise      The same at the paper's angles for unclustered galaxies, whose errors are the smallest there can be
cleaning   A survey with imaging systematics, as it is and cleaned, against the same sky without them; and
           that clean sky with the same maps, both as `measure` treats it and with every bin weighted by force

Catalogues and counts are kept in DIR, and used again.
"""

import argparse
import json
import tomllib
from pathlib import Path
from unittest.mock import patch

import numpy as np
import tomli_w
from mock_catalogues import Mock, light_cone

import sczbayes
from sczbayes.measurement.cleaning import weights
from sczbayes.measurement.pieces import plan


def measured(file: Path, name: str, cleaned: bool = False, **keys: object) -> sczbayes.Survey:
    document = tomllib.loads(file.read_text()) | keys
    document["photo"] |= {"conditions": "conditions.fits"} if cleaned else {}
    file.with_name(f"{name}.toml").write_text(tomli_w.dumps(document))
    return sczbayes.measure(file.with_name(f"{name}.toml"), file.parent / name)


def compare(label: str, pairs: list[tuple[sczbayes.Survey, sczbayes.Survey]], probe: str) -> None:
    """A row for each measure of how the first of each pair of surveys differs from the second."""

    def stacked(name: str) -> np.ndarray:
        """(2, point, angle)."""
        arrays = np.array(
            [[getattr(survey, name.replace("autos", "sc")) for survey in pair] for pair in pairs]
        )
        arrays = np.einsum("spiid->spid", arrays) if probe == "autos" else arrays
        return arrays.swapaxes(0, 1).reshape(2, -1, arrays.shape[-1])

    (w, true), (error, true_error) = stacked(probe), stacked(f"{probe}_error")
    rows = {
        "rms difference / error": np.sqrt(np.nanmean(((w - true) / true_error) ** 2, axis=0)),
        "mean difference, %": 100
        * np.nansum((w - true) * true / true_error**2, 0)
        / np.nansum((true / true_error) ** 2, 0),
        "ratio of errors": np.nanmean(error / true_error, axis=0),
    }
    for name, values in rows.items():
        print(f"| {label} | {probe} | {name} | {' '.join(f'{value:.2f}' for value in values)} |")


def maps(files: list[Path]) -> None:
    pairs = [(measured(file, "auto"), measured(file, "exact", counting="exact")) for file in files]
    for probe in ("sc", "cz", "spec_auto"):
        compare("Default", pairs, probe)


def noise(folder: Path) -> None:
    folder.mkdir(parents=True, exist_ok=True)
    scales = {"theta_edges": np.linspace(0.2, 5, 25).round(1).tolist(), "theta_unit": "deg", "patches": 16}
    Mock(50_000, 20_000, 1600, 3, 6, scales, randoms=2).write(folder)
    pair = []
    for name, cost in (("maps", 1e12), ("pairs", 0)):
        with patch.object(plan, "PER_PAIR", cost):
            pair.append(measured(folder / "catalogues.toml", name))
    for probe in ("cz", "spec_auto"):
        compare("Maps", [(pair[0], pair[1])], probe)


def cleaning(clean: list[Path], dirty: list[Path]) -> None:
    plain = [measured(file, "auto") for file in clean]
    runs = {
        "Systematics": [measured(file, "auto") for file in dirty],
        "Systematics, cleaned": [measured(file, "cleaned", True) for file in dirty],
        "None, cleaned": [measured(file, "cleaned", True) for file in clean],
    }
    with patch.multiple(weights, SAMPLE_CHANCE=2, BIN_CHANCE=2):
        runs["None, by force"] = [measured(file, "forced", True) for file in clean]
        with patch.object(weights.Cleaner, "lost", return_value=0):
            runs["None, by force, uncorrected"] = [measured(file, "forced", True) for file in clean]
    for label, surveys in runs.items():
        for probe in ("autos", "sc", "cz"):
            compare(label, list(zip(surveys, plain, strict=True)), probe)
    for file in (*clean, *dirty):
        found = json.loads((file.parent / "cleaned" / "cleaning_photo.json").read_text())
        weighted = sum(one["weighted"] for one in found["bins"])
        print(
            f"{file.parent.name}: trends p = {found['trend_p_value']:.3f}, {weighted} bins weighted, ", end=""
        )
        print(f"null test p = {found['null_test_p_value']:.3f}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("case", choices=["maps", "noise", "cleaning"])
    parser.add_argument("-o", "--output", type=Path, required=True, metavar="DIR")
    parser.add_argument("--seeds", type=int, nargs="+", default=[1, 2, 3, 4], metavar="N")
    parser.add_argument("--fields", type=int, default=4, metavar="N")
    arguments = parser.parse_args()

    def files(kind: str) -> list[Path]:
        return [
            light_cone(
                arguments.output / f"{kind}-{n}-{arguments.fields}", n, arguments.fields, kind == "imaging"
            )
            for n in arguments.seeds
        ]

    print("| Survey | Probe | Measure | In each angular bin |\n|---|---|---|---|")
    if arguments.case == "noise":
        noise(arguments.output / "noise")
    elif arguments.case == "maps":
        maps(files("lens"))
    else:
        cleaning(files("lens"), files("imaging"))


if __name__ == "__main__":
    main()
