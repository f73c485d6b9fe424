"""Redraw the README's figures from the folder of a Bayesian fit.

sczbayes demo -o demo && python docs/figures/make.py demo
"""

import argparse
from pathlib import Path

from matplotlib.figure import Figure

from sczbayes import Result, plots
from sczbayes.outputs.figures import house_style

parser = argparse.ArgumentParser(description="Redraw the README's figures.")
parser.add_argument("folder", help="the folder of a fit")
parser.add_argument("-o", "--output", type=Path, default=Path(__file__).parent)
arguments = parser.parse_args()
result = Result.load(arguments.folder)

with house_style():
    figure = Figure((9.6, 3.8), layout="constrained")
    plots.nz(result, figure.add_subplot())
    figure.savefig(arguments.output / "nz.png", dpi=150)

    figure = Figure((9.6, 3.5), layout="constrained")
    left, right = figure.subplots(1, 2)
    plots.e_z(result, left)
    plots.scattering_matrix(result, right)
    figure.savefig(arguments.output / "calibration.png", dpi=150)
