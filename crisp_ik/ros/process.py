"""Starting and stopping ROS processes cleanly. Importing this needs no ROS and takes no time."""

import ctypes
import json
import os
import random
import signal
import subprocess
import sys
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from importlib import import_module

from crisp_ik.errors import CrispError, RosError
from crisp_ik.interrupts import STOP_SIGNALS

# The child imports this very copy of the package, whatever is in the working folder.
_CALL = f"""
import importlib, sys
sys.path[0] = {os.path.dirname(os.path.dirname(os.path.dirname(__file__)))!r}
sys.exit(getattr(importlib.import_module(sys.argv[1]), sys.argv[2])(sys.argv[3:]))
"""
_NODE_MODULES = {
    "ik_node": "server.node",
    "sim_node": "simulator.node",
    "relay_node": "relay.node",
    "handle_node": "clients.handle",
}
_NEEDED = ("rclpy", "diagnostic_msgs.msg", "nav_msgs.msg", "visualization_msgs.msg", "crisp_ik.srv")


def require_ros() -> None:
    """Say what to install, if ROS or this package's interfaces are missing."""
    for module in _NEEDED:
        try:
            import_module(module)
        except ImportError as error:
            raise RosError(
                f"this command needs ROS 2, and {module} cannot be imported ({error}). On Linux "
                'x86-64 with a C++ compiler, run pip install ".[ros]" in a virtual environment; '
                "or build with colcon and source the workspace"
            ) from error


def keep_discovery_local() -> None:
    """Unless the user chose otherwise, ROS traffic stays on this machine."""
    if "ROS_AUTOMATIC_DISCOVERY_RANGE" not in os.environ and "ROS_LOCALHOST_ONLY" not in os.environ:
        os.environ["ROS_AUTOMATIC_DISCOVERY_RANGE"] = "LOCALHOST"
        if os.environ.get("ROS_DISTRO") == "humble":
            os.environ["ROS_LOCALHOST_ONLY"] = "1"


def use_own_domain() -> None:
    """So that a demo cannot reach an arm that listens on the usual domain."""
    os.environ.setdefault("ROS_DOMAIN_ID", str(random.randint(1, 101)))


def require_running(*nodes: "subprocess.Popen[bytes]") -> None:
    if any(node.poll() is not None for node in nodes):
        raise RosError("a node of the demo has stopped; its error is above")


@contextmanager
def ros_running(arguments: Sequence[str] = ()) -> Iterator[None]:
    """rclpy without its signal handlers, which would cut the arm off before it is told to stop."""
    require_ros()
    import rclpy
    from rclpy.signals import SignalHandlerOptions

    _ensure_log_folder()
    try:
        rclpy.init(args=list(arguments), signal_handler_options=SignalHandlerOptions.NO)
    except RuntimeError as error:
        raise RosError(f"ROS cannot start: {error}") from error
    try:
        yield
    finally:
        rclpy.shutdown()


def _ensure_log_folder() -> None:
    """ROS will not start where it cannot write its log, as in a read-only home folder."""
    if "ROS_LOG_DIR" in os.environ:
        return
    folder = os.path.join(os.environ.get("ROS_HOME") or os.path.expanduser("~/.ros"), "log")
    with suppress(OSError):
        os.makedirs(folder, exist_ok=True)
    if not os.access(folder, os.W_OK):
        os.environ["ROS_LOG_DIR"] = tempfile.gettempdir()


def run_node(name: str, arguments: Sequence[str]) -> int:
    """Run the node of a script, such as "ik_node", until it is told to stop."""
    # Until the node is up there is nothing to wind down, and compiling can take a while.
    for number in STOP_SIGNALS:
        signal.signal(number, lambda *_: os._exit(0))
    try:
        with ros_running(arguments):
            import_module(f"crisp_ik.ros.{_NODE_MODULES[name]}").run()
    except CrispError as error:
        print(f"{name}: error: {error}", file=sys.stderr)
        return 1
    finally:
        # A launch file signals its nodes again as they exit, which must not look like a crash.
        for number in STOP_SIGNALS:
            signal.signal(number, signal.SIG_IGN)
    return 0


def _run_named_node(arguments: Sequence[str]) -> int:
    return run_node(arguments[0], arguments)


def python_command(module: str, function: str, arguments: Sequence[str]) -> list[str]:
    """The command of a process that calls one of this package's functions with a list of texts."""
    return [sys.executable, "-c", _CALL, module, function, *arguments]


@contextmanager
def node_process(
    name: str, arguments: Sequence[str] = (), quiet: bool = False
) -> Iterator["subprocess.Popen[bytes]"]:
    """A node as a child process that never outlives this one."""
    logging = ["--ros-args", "--log-level", "warn"] if quiet else []
    command = python_command(__name__, "_run_named_node", [name, *arguments, *logging])
    libc = ctypes.CDLL(None)
    die_with_parent = (lambda: libc.prctl(1, signal.SIGTERM)) if sys.platform == "linux" else None
    # In a session of its own, so that Ctrl-C reaches the nodes in order: the arm is stopped first.
    process = subprocess.Popen(
        command, stdout=2, start_new_session=True, preexec_fn=die_with_parent
    )
    try:
        yield process
    finally:
        process.terminate()
        try:
            process.wait(10)
        except subprocess.TimeoutExpired:
            process.kill()
            process.wait()


def parameter_arguments(**parameters: object) -> list[str]:
    """Command-line arguments that set ROS parameters. JSON is YAML, and keeps strings strings."""
    pairs = (
        ("-p", f"{name}:={json.dumps(value, ensure_ascii=False)}")
        for name, value in parameters.items()
    )
    return ["--ros-args", *(word for pair in pairs for word in pair)]
