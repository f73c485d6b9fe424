"""What the benchmarks share: where the reference data are, and the unit of time."""

import os
import subprocess
import sys
from functools import cache
from pathlib import Path

SHARED = Path(os.environ.get("SCZBAYES_SHARED", Path(__file__).resolve().parents[2] / "shared"))
MOCKS = SHARED / "data" / "mocks"
REAL = SHARED / "data" / "real"
SKIES = SHARED / "data" / "skies"
NBODY = SHARED / "data" / "nbody"


@cache
def yardstick_seconds() -> float:
    """Run the fixed workload once, now, and return its time."""
    run = subprocess.run(
        [sys.executable, SHARED / "yardstick.py"], capture_output=True, text=True, check=True
    )
    return float(run.stdout.split()[-1])
