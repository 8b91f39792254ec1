"""Reproduce the paper's experiments: `make paper`, or `make paper-quick` to check the code."""

import argparse
from pathlib import Path

from benchmarks.output import PICTURES, print_hardware
from benchmarks.paper import panda, planar, published

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--quick", action="store_true", help="few samples and few biases")
parser.add_argument("--pictures", type=Path, default=PICTURES)
arguments = parser.parse_args()
quick = arguments.quick
pictures = arguments.pictures
pictures.mkdir(parents=True, exist_ok=True)
print_hardware()
planar_samples, points = (500, 20) if quick else (25_000, 100)
planar.compare_methods(planar_samples, points, pictures)
planar.bias_curves(planar_samples, points, 2 if quick else 5, pictures)
biases = [(0, "deg"), (30, "mm")] if quick else list(published.PANDA_POSITION)
panda.run(500 if quick else 35_000, biases, pictures)
