"""Everything that a program may rely on, as plain data.

Run it in a release's checkout to write that release's file, which is never written again:

    PYTHONPATH=. python PATH/TO/surface.py > surface_COMMIT.json
"""

import argparse
import ast
import dataclasses
import inspect
import json
import re
import subprocess
import sys
import time
from pathlib import Path

import crisp_ik

_DISCOVERY_TIME = 120  # s
_NODES = {"crisp_ik": "ik_node", "panda_sim": "sim_node", "crisp_ik_relay": "relay_node"}


def arguments_of(function):
    """Each argument's name, how it is passed, and whether it must be given."""
    return [
        [each.name, each.kind.name, each.default is each.empty]
        for each in inspect.signature(function).parameters.values()
    ]


def _members_of(kind):
    """Fields, and whatever else has a docstring, since the reference shows those."""
    members = {}
    for owner in reversed(kind.__mro__):
        if not owner.__module__.startswith("crisp_ik"):
            continue
        members |= dict.fromkeys(vars(owner).get("__annotations__", ()))
        for name in vars(owner):
            member = getattr(kind, name, None)
            if inspect.isroutine(member) and not inspect.isdatadescriptor(member):
                if inspect.getdoc(member):
                    members[name] = arguments_of(member) if callable(member) else None
            elif isinstance(member, property | bool | int | str):
                members[name] = None
    return {name: value for name, value in members.items() if not name.startswith("_")}


def python_names():
    names = {}
    for name in crisp_ik.__all__:
        value = getattr(crisp_ik, name)
        names[name] = None
        if inspect.isclass(value):
            names |= {f"{name}.{member}": each for member, each in _members_of(value).items()}
            own_start = getattr(value.__init__, "__module__", "").startswith("crisp_ik")
            if own_start or dataclasses.is_dataclass(value) or issubclass(value, tuple):
                names[name] = arguments_of(value)
        elif callable(value):
            names[name] = arguments_of(value)
    return names


def flags():
    """Each command's flags, with each choice that a flag has."""
    from crisp_ik.cli.main import make_parser

    [commands] = [a for a in make_parser()._actions if isinstance(a, argparse._SubParsersAction)]
    found = []
    for name, command in commands.choices.items():
        for action in command._actions:
            for flag in action.option_strings:
                found += [f"{name} {flag}", *(f"{name} {flag} {c}" for c in action.choices or ())]
    return found


def interface_lines(root):
    """The fields and constants of each message, service and action."""
    lines = []
    for path in sorted(p for kind in ("msg", "srv", "action") for p in root.glob(f"{kind}/*")):
        for number, part in enumerate(path.read_text().split("\n---")):
            for line in part.splitlines():
                words = line.partition("#")[0].split()
                if words:
                    lines.append(f"{path.name} {number} {' '.join(words)}")
    return lines


def launch_words(root):
    """The names that each launch file spells out, which include its arguments."""
    words = []
    for path in sorted(root.glob("launch/*.py")):
        constants = [n for n in ast.walk(ast.parse(path.read_text())) if type(n) is ast.Constant]
        names = {n.value for n in constants if re.fullmatch(r"[a-z_]+", str(n.value))}
        words += [f"{path.name} {name}" for name in sorted(names - {"true", "false"})]
    return words


def ros_names(root, wanted=None):
    """The nodes' topics, services and parameters. It returns early once it has seen `wanted`."""
    import rclpy
    from rcl_interfaces.srv import ListParameters
    from rclpy.executors import SingleThreadedExecutor

    namespace = "/surface"
    context = rclpy.Context()
    context.init()
    node = rclpy.create_node("surface", context=context)
    executor = SingleThreadedExecutor(context=context)
    model = f"model:={root / 'models' / 'panda_hybrid.npz'}"
    scripts = {name: root / "scripts" / script for name, script in _NODES.items()}
    scripts = {name: script for name, script in scripts.items() if script.exists()}
    processes = []
    for name, script in scripts.items():
        parameters = [] if name == "panda_sim" else ["-p", model]
        command = [sys.executable, script, "--ros-args", "-r", f"__ns:={namespace}", *parameters]
        processes.append(subprocess.Popen(command, stdout=sys.stderr))
    listers = {
        name: node.create_client(ListParameters, f"{namespace}/{name}/list_parameters")
        for name in scripts
    }
    names = set()
    deadline = time.monotonic() + _DISCOVERY_TIME
    try:
        while time.monotonic() < deadline and not (wanted and names >= set(wanted)):
            for name, types in (
                node.get_topic_names_and_types() + node.get_service_names_and_types()
            ):
                if name.startswith(f"{namespace}/"):
                    names.add(f"{name.removeprefix(namespace)} {types[0]}")
            for name, lister in listers.items():
                answer = lister.call_async(ListParameters.Request())
                rclpy.spin_until_future_complete(node, answer, executor, timeout_sec=0.5)
                if answer.done():
                    names |= {f"{name} parameter {each}" for each in answer.result().result.names}
    finally:
        for process in processes:
            process.terminate()
            process.wait()
        node.destroy_node()
        context.shutdown()
    # These come and go with the version of ROS.
    return sorted(name for name in names if "type_description" not in name)


def main():
    root = Path(crisp_ik.__file__).parents[1]
    surface = {
        "python": python_names(),
        "flags": flags(),
        "interfaces": interface_lines(root),
        "launch": launch_words(root),
        "ros": ros_names(root),
    }
    print(json.dumps(surface))


if __name__ == "__main__":
    main()
