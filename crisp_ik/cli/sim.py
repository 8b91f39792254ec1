"""Run the IK node and a simulated arm, as the launch file does, until Ctrl-C."""

from argparse import ArgumentParser, Namespace
from contextlib import ExitStack

from crisp_ik.cli import arm_options
from crisp_ik.errors import InputError
from crisp_ik.files import shipped_model
from crisp_ik.interrupts import stop_event
from crisp_ik.ros.process import (
    keep_discovery_local,
    node_process,
    parameter_arguments,
    require_ros,
)


def configure(parser: ArgumentParser) -> None:
    parser.add_argument(
        "--method",
        choices=("hybrid", "crisp", "urdf"),
        default="hybrid",
        help="which shipped model (default: hybrid)",
    )
    parser.add_argument("arm", nargs="?", help="instead of --model or --urdf: either kind of file")
    parser.add_argument("--model", metavar="FILE", help="serve this instead, and simulate its arm")
    arm_options.add_robot(parser)
    parser.add_argument(
        "--joint-bias",
        type=float,
        default=0.0,
        metavar="DEGREES",
        help="a made-up error of each simulated joint",
    )
    parser.add_argument(
        "--link-bias",
        type=float,
        default=0.0,
        metavar="METRES",
        help="a made-up error of each simulated link",
    )
    parser.add_argument(
        "--start", type=float, nargs="+", metavar="Q", help="the joint positions to start at"
    )
    parser.add_argument(
        "--camera", action="store_true", help="add a wrist camera, and start with its board in view"
    )
    parser.add_argument(
        "--arm-only", action="store_true", help="leave the IK node out, to rehearse `serve`"
    )
    parser.add_argument("--gui", action="store_true", help="open PyBullet's window")


def run(arguments: Namespace) -> int:
    keep_discovery_local()
    require_ros()
    from crisp_ik.ros.robot_parameters import parameters_of

    if arguments.arm and arguments.model:
        raise InputError(
            f"give {arguments.arm} as --urdf, or leave --model out", argument="--model"
        )
    model = (
        arguments.arm or arguments.model or arguments.urdf or str(shipped_model(arguments.method))
    )
    shared = parameters_of(arm_options.robot_options_of(arguments, arguments.urdf or model))
    own = {
        name: getattr(arguments, name)
        for name in ("urdf", "joint_bias", "link_bias", "start", "gui", "camera")
    }
    own = {name: value for name, value in own.items() if value}
    common = [*parameter_arguments(model=model, **shared), *arguments.ros]
    nodes = {"sim_node": [*parameter_arguments(**own), *common]}
    if not arguments.arm_only:
        nodes["ik_node"] = common
    with ExitStack() as running:
        processes = [running.enter_context(node_process(*node)) for node in nodes.items()]
        stop = stop_event()
        while not stop.wait(0.1):
            if any(process.poll() is not None for process in processes):
                return 1
    return 0
