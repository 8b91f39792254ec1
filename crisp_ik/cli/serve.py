"""Run the IK node alone, for any arm, until Ctrl-C."""

from argparse import ArgumentParser, Namespace

from crisp_ik.cli import arm_options
from crisp_ik.ros.process import parameter_arguments, require_ros, run_node


def configure(parser: ArgumentParser) -> None:
    parser.add_argument("model", help=arm_options.MODEL_HELP)
    arm_options.add_robot(parser, with_urdf=False)
    parser.add_argument(
        "--controller", metavar="NAME", help="the joint trajectory controller to command"
    )
    arm_options.add_load(parser)


def run(arguments: Namespace) -> int:
    require_ros()
    from crisp_ik.ros.robot_parameters import parameters_of

    parameters: dict[str, object] = {"model": arguments.model}
    parameters |= parameters_of(arm_options.robot_options_of(arguments, arguments.model))
    for name in ("controller", "payload"):
        if getattr(arguments, name):
            parameters[name] = getattr(arguments, name)
    return run_node("ik_node", [*arguments.ros, *parameter_arguments(**parameters)])
