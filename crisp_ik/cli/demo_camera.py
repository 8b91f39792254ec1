"""Calibrate a worn simulated Panda with its wrist camera, and print its tool's miss."""

import json
import tempfile
from argparse import ArgumentParser, Namespace
from pathlib import Path

from crisp_ik.cli import options
from crisp_ik.ros.process import keep_discovery_local, require_ros


def configure(parser: ArgumentParser) -> None:
    parser.add_argument("--json", action="store_true", help="print one JSON object")
    parser.add_argument(
        "--picture", default="demo-camera.png", metavar="FILE", help="default: demo-camera.png"
    )
    parser.add_argument("--views", type=options.whole_number, default=40, help="default: 40")


def run(arguments: Namespace) -> None:
    keep_discovery_local()
    require_ros()
    options.require_picture(arguments.picture)
    import numpy as np

    from crisp_ik.data.images import decoded
    from crisp_ik.plots.camera_demo import NAMES, camera_figure
    from crisp_ik.plots.figure import save
    from crisp_ik.ros.clients.camera_demo import calibrate_and_score

    with tempfile.TemporaryDirectory() as folder:
        misses = calibrate_and_score(Path(folder), arguments.views)
        last_view = decoded(max(Path(folder).glob("arm_views_pictures/*.png")))
        save(camera_figure(last_view, misses), arguments.picture)
    errors = {
        name: 1e3 * float(np.linalg.norm(each, axis=1).mean()) for name, each in misses.items()
    }
    if arguments.json:
        figures = {f"{name}_mean_mm": error for name, error in errors.items()}
        print(json.dumps(figures | {"picture": arguments.picture}))
        return
    print("The true tip's miss of the sheet's four marks, simulated:")
    for name, error in errors.items():
        print(f"  {name + ', ' + NAMES[name]:<24}{error:9.3f} mm")
    print(f"Saved {arguments.picture}")
