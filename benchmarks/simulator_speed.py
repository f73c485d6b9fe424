"""CPU time of the simulator on one core: `OMP_NUM_THREADS=1 python benchmarks/simulator_speed.py`."""

import time
import tomllib
from pathlib import Path

from timing import yardstick_seconds

from sczbayes.simulation.ensemble import make_sky, measure_realisation
from sczbayes.simulation.settings import MOCK, resolve_settings

CASES = {
    "des-y3": {},
    "des-y3, all switches": {
        "correlated_shells": True,
        "magnification": True,
        "outside": True,
        "systematic": 0.02,
    },
    "20 x 20": {"n_shells": 20},
    "32 x 32": {"n_shells": 32},
    "5 photo-z bins x 40 shells": {"n_shells": 40, "n_photo": 5},
    "small": {"preset": "small"},
    **{
        path.name: tomllib.loads(path.read_text())
        for path in sorted((Path(__file__).resolve().parents[1] / "examples" / "simulations").glob("*.toml"))
    },
}
REPEATS = 3

if __name__ == "__main__":
    yardstick = yardstick_seconds()
    print(f"yardstick {yardstick:.1f} s")
    for name, settings in CASES.items():
        start = time.process_time()
        sky = make_sky(resolve_settings(settings))
        ready = time.process_time()
        for index in range(REPEATS):
            measure_realisation(sky, MOCK, index)
        each = (time.process_time() - ready) / REPEATS
        print(
            f"{name:28} set-up {ready - start:4.1f} s, then {each:.2f} s = {each / yardstick:.3f} yardsticks"
        )
