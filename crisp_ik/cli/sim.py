"""Run the IK node and the simulated Panda, as the launch file does, until Ctrl-C."""

from argparse import ArgumentParser, Namespace

from crisp_ik.files import shipped_model
from crisp_ik.ros.process import (
    keep_discovery_local,
    node_process,
    parameter_arguments,
    require_ros,
    stop_event,
)


def configure(parser: ArgumentParser) -> None:
    parser.add_argument(
        "--method",
        choices=("hybrid", "crisp", "urdf"),
        default="hybrid",
        help="which shipped model (default: hybrid)",
    )
    parser.add_argument("--model", metavar="MODEL.npz", help="a model of your own instead")
    parser.add_argument("--gui", action="store_true", help="open PyBullet's window")


def run(arguments: Namespace) -> int:
    keep_discovery_local()
    require_ros()
    model = arguments.model or str(shipped_model(arguments.method))
    with (
        node_process(
            "sim_node", [*parameter_arguments(gui=arguments.gui), *arguments.ros]
        ) as simulator,
        node_process("ik_node", [*parameter_arguments(model=model), *arguments.ros]) as solver,
    ):
        stop = stop_event()
        while not stop.wait(0.1):
            if simulator.poll() is not None or solver.poll() is not None:
                return 1
    return 0
