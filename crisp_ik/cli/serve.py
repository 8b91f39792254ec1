"""Run the IK node alone, for any arm, until Ctrl-C."""

from argparse import ArgumentParser, Namespace

from crisp_ik.ros.process import parameter_arguments, run_node


def configure(parser: ArgumentParser) -> None:
    parser.add_argument("model")


def run(arguments: Namespace) -> int:
    return run_node("ik_node", [*arguments.ros, *parameter_arguments(model=arguments.model)])
