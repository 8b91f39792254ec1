"""Running one command as a step of another."""

from argparse import ArgumentParser, Namespace
from types import ModuleType


def arguments_for(command: ModuleType, outer: Namespace, **given: object) -> Namespace:
    """The command's defaults, under the options that it shares with `outer`, under `given`."""
    parser = ArgumentParser()
    command.configure(parser)
    defaults = {action.dest: action.default for action in parser._actions}
    shared = {name: value for name, value in vars(outer).items() if name in defaults}
    connections = {"ros": outer.ros, "made_drivers": getattr(outer, "made_drivers", {})}
    return Namespace(**(defaults | shared | connections | given))
