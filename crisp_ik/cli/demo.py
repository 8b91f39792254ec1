"""Start both nodes, follow a spiral with the URDF and with each method, and print the errors."""

import json
import sys
from argparse import ArgumentParser, Namespace

from crisp_ik.errors import WriteError
from crisp_ik.ros.process import keep_discovery_local, require_ros


def configure(parser: ArgumentParser) -> None:
    parser.add_argument("--json", action="store_true", help="print one JSON object")
    parser.add_argument("--picture", default="demo.png", metavar="FILE", help="default: demo.png")


def run(arguments: Namespace) -> None:
    keep_discovery_local()
    require_ros()
    from tqdm import tqdm

    from crisp_ik.arrays import rms
    from crisp_ik.data.shapes import PANDA_WORK_POSE, spiral
    from crisp_ik.plots.figure import format_of, save

    format_of(arguments.picture)
    print(
        "Starting the nodes. The first start compiles the solver, which takes a while.",
        file=sys.stderr,
    )
    from crisp_ik.plots.demo import NAMES, demo_figure
    from crisp_ik.ros.clients.demo import METHODS, follow_with_each_model

    path = spiral(PANDA_WORK_POSE)
    with tqdm(
        total=len(METHODS),
        bar_format="following {percentage:3.0f}%|{bar}|",
        leave=False,
        disable=None,
    ) as bar:

        def advance_to(method: str, fraction_done: float) -> None:
            bar.update(METHODS.index(method) + fraction_done - bar.n)

        runs = follow_with_each_model(path, advance_to)
    errors = {method: 1e3 * rms(run.errors) for method, run in runs.items()}
    picture = arguments.picture
    tips = {method: run.tip for method, run in runs.items()}
    try:
        save(demo_figure(path, tips, errors, runs["hybrid"].last_joints), picture)
    except WriteError as error:
        picture = None
        print(f"No picture: {error}", file=sys.stderr)
    if arguments.json:
        figures = {f"{method}_rms_mm": error for method, error in errors.items()}
        print(json.dumps(figures | {"model_rms_mm": errors["hybrid"], "picture": picture}))
        return
    print("The simulated Panda's true tip against the commanded spiral, RMS:")
    for method, error_mm in errors.items():
        print(f"  {NAMES[method]:<11}{error_mm:9.3f} mm")
    if picture:
        print(f"Saved {picture}")
