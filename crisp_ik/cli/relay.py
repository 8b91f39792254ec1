"""Correct a planner's trajectories on their way to the controller, until Ctrl-C."""

from argparse import ArgumentParser, Namespace

from crisp_ik.cli import arm_options
from crisp_ik.ros.process import parameter_arguments, require_ros, run_node


def configure(parser: ArgumentParser) -> None:
    parser.add_argument("model", help="a hybrid model; or one for each arm, with commas between")
    parser.add_argument(
        "--controller",
        metavar="NAME",
        help="the real joint trajectory controller (default: the simulator's)",
    )
    parser.add_argument(
        "--position-controller", metavar="NAME", help="the real controller for arrays of positions"
    )
    parser.add_argument(
        "--max-correction", type=float, metavar="RAD", help="of any joint (default: 0.1)"
    )
    parser.add_argument(
        "--max-miss", type=float, metavar="METRES", help="refuse a goal that would miss by more"
    )
    arm_options.add_load(parser)
    parser.add_argument(
        "--skip-checks",
        metavar="NAMES",
        help="of the wiring: urdf, joints, controller, routes or twin, with commas; or all",
    )


def run(arguments: Namespace) -> int:
    require_ros()
    names = (
        "model",
        "controller",
        "position_controller",
        "max_correction",
        "max_miss",
        "payload",
        "skip_checks",
    )
    given = {name: getattr(arguments, name) for name in names}
    parameters = {name: value for name, value in given.items() if value is not None}
    return run_node("relay_node", [*arguments.ros, *parameter_arguments(**parameters)])
