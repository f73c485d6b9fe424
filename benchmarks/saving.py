"""What it costs to save a fit of the baseline mock with its report, and to export it.

    python benchmarks/saving.py [FIT_DIR]

Given a folder, it uses that fit instead of making one.
"""

import subprocess
import sys
import tempfile
import time
from pathlib import Path

from timing import MOCKS, yardstick_seconds

import sczbayes
from sczbayes.exporters import FORMATS

# A new process each time, so that the import of matplotlib counts, as it does in `sczbayes fit`.
SAVE = """
import sys, time, sczbayes, sczbayes.data.goodness
result = sczbayes.Result.load(sys.argv[1])
start = time.process_time()
result.save(sys.argv[2])
print(time.process_time() - start)
"""


def show(work: str, seconds: float, path: Path) -> None:
    size = sum(file.stat().st_size for file in (path.iterdir() if path.is_dir() else [path])) / 1e6
    print(
        f"{work:18} {seconds:5.2f} s of CPU  {seconds / yardstick_seconds():.3f} yardsticks  {size:5.1f} MB"
    )


with tempfile.TemporaryDirectory() as name:
    scratch = Path(name)
    if len(sys.argv) > 1:
        fit = Path(sys.argv[1])
    else:
        fit = sczbayes.fit(sczbayes.load(MOCKS / "baseline" / "survey.toml")).save(scratch / "fit")
    command = [sys.executable, "-c", SAVE, fit, scratch / "saved"]
    show("save", min(float(subprocess.check_output(command)) for _ in range(3)), scratch / "saved")
    result = sczbayes.Result.load(fit)
    for form in FORMATS:
        start = time.process_time()
        path = sczbayes.export(result, form, scratch / form)
        show(f"export {form}", time.process_time() - start, path)
