"""Printing a command that carries on with the options of the one that is running."""

import os
import shlex
from argparse import ArgumentParser, Namespace
from collections.abc import Collection, Sequence
from types import ModuleType

_PATHS = ("obstacles", "camera_info", "srdf", "joint_limits", "joints", "fixed_point")


def command_line(
    command: ModuleType, first: Sequence[str], given: Namespace, leave_out: Collection[str] = ()
) -> str:
    """`first` is what follows the command's name. Then comes each option of its that was `given`.

    `leave_out` has the names in `given` of those that should not be carried on.
    """
    parser = ArgumentParser()
    command.configure(parser)
    words = ["crisp-ik", command.__name__.rpartition(".")[2].replace("_", "-"), *first]
    for action in parser._actions:
        value = getattr(given, action.dest, action.default)
        if not action.option_strings or action.dest in leave_out or value in (action.default, None):
            continue
        flag = action.option_strings[-1]
        values = value if isinstance(value, list) else [value]
        texts = [os.path.abspath(each) if action.dest in _PATHS else str(each) for each in values]
        if action.nargs == 0:
            words.append(flag)
        elif action.nargs is not None:
            words += [flag, *texts]
        else:
            # A value such as -1e-3 would be taken for a flag.
            pairs = ([f"{flag}={text}"] if text.startswith("-") else [flag, text] for text in texts)
            words += [word for pair in pairs for word in pair]
    return shlex.join(words)
