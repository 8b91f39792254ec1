"""Learn a model of the real arm from measurements."""

import os
from argparse import ArgumentParser, Namespace
from pathlib import Path

from crisp_ik.cli import arm_options, options, printing
from crisp_ik.errors import InputError

_SETTINGS = (
    "frame",
    "marker",
    "terms",
    "kernel",
    "width",
    "regularisation",
    "exact",
    "centres",
    "position_weight",
    "orientation_weight",
)


def configure(parser: ArgumentParser) -> None:
    options.add_measurements(parser)
    arm_options.add_robot(parser)
    parser.add_argument("-o", "--output", required=True, metavar="MODEL.npz")
    parser.add_argument(
        "--method", choices=("hybrid", "crisp"), default="hybrid", help="default: hybrid"
    )
    parser.add_argument("--quiet", action="store_true", help="no progress bar")
    hybrid = parser.add_argument_group("hybrid")
    hybrid.add_argument(
        "--frame", metavar="NAME", help="the measurements' frame: a link of the URDF, or a new name"
    )
    hybrid.add_argument(
        "--marker", metavar="NAME", help="the measured point: a link of the URDF, or a new name"
    )
    hybrid.add_argument(
        "--terms", choices=("frames", "geometry", "physical", "all"), help="stop after this stage"
    )
    hybrid.add_argument(
        "--distance",
        nargs=3,
        action="append",
        default=[],
        metavar=("FILE", "FILE", "METRES"),
        help="between two fixed points; repeatable",
    )
    hybrid.add_argument(
        "--spacing",
        type=float,
        metavar="METRES",
        help="between the two fixed points of each folder",
    )
    crisp = parser.add_argument_group("crisp (what is left out is chosen from the data)")
    crisp.add_argument(
        "--kernel", choices=("gaussian", "laplacian", "linear"), help="default: gaussian"
    )
    crisp.add_argument("--width", type=float, help="the kernel's sigma")
    crisp.add_argument("--regularisation", type=float, metavar="LAMBDA", help="the paper's lambda")
    crisp.add_argument(
        "--exact",
        action="store_true",
        default=None,
        help="Cholesky on all rows (default up to 1,000)",
    )
    crisp.add_argument(
        "--centres", type=int, metavar="M", help="Nystrom with at most this many centres"
    )
    crisp.add_argument("--position-weight", type=float, metavar="W", help="per metre")
    crisp.add_argument(
        "--orientation-weight", type=float, metavar="W", help="per radian (default: 1)"
    )


def run(arguments: Namespace) -> None:
    options.require_output(arguments.output, arguments.data, arguments.urdf, *arguments.fixed_point)
    robot = arm_options.robot_of(arguments)
    measured = options.measurements_of(arguments, robot)
    from crisp_ik.trainer.training import train, train_fixed_points

    settings = {
        name: getattr(arguments, name) for name in _SETTINGS if getattr(arguments, name) is not None
    }
    settings["progress"], lines = not arguments.quiet, None
    if isinstance(measured, list):
        if arguments.method != "hybrid":
            raise InputError("--fixed-point needs the hybrid method")
        model = train_fixed_points(robot, measured, _distances(arguments), **settings)
    else:
        if arguments.distance or arguments.spacing is not None:
            raise InputError("--distance and --spacing go with --fixed-point")
        if measured.frame and arguments.method == "hybrid":
            settings.setdefault("frame", measured.frame.lstrip("/"))
        model = train(
            robot,
            measured.joints,
            measured.poses,
            arguments.method,
            time_ordered=arguments.time_ordered,
            **settings,
        )
        lines = None if measured.lines is None else measured.lines.tolist()
    model.save(arguments.output)
    print(printing.describe(model, lines))
    print(f"Saved {arguments.output}")


def _distances(arguments: Namespace) -> dict[tuple[int, int], float]:
    paths = [Path(os.path.abspath(name)) for name in arguments.fixed_point]
    distances = {}
    for folder in {path.parent for path in paths} if arguments.spacing is not None else ():
        inside = [index for index, path in enumerate(paths) if path.parent == folder]
        if len(inside) != 2:
            raise InputError(
                f"--spacing needs two files a folder, but {folder} has {len(inside)}; use "
                "--distance"
            )
        distances[inside[0], inside[1]] = arguments.spacing
    for *names, metres in arguments.distance:
        try:
            first, second = (paths.index(Path(os.path.abspath(name))) for name in names)
            distances[first, second] = float(metres)
        except ValueError:
            raise InputError(
                "--distance takes two of the --fixed-point files and a number, not "
                f"{' '.join([*names, metres])}"
            ) from None
    return dict(sorted(distances.items()))
