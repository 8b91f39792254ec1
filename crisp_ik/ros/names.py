"""The ROS names of a controller, and the check of a name that a user typed."""

import re

from crisp_ik.errors import InputError

SIMULATED_CONTROLLER = "panda_arm_controller"
RELAY = "crisp_ik_relay"
ACTION = "follow_joint_trajectory"
TOPIC = "joint_trajectory"
STATE = "controller_state"
_NAME = re.compile(r"(~/|/)?[A-Za-z_]\w*(/[A-Za-z_]\w*)*", re.ASCII)


def is_bare_action(controller: str) -> bool:
    """Some drivers offer an action outside any controller. It is then named in place of one."""
    return controller == "/" or controller.rpartition("/")[2] == ACTION


def name_in(controller: str, name: str) -> str:
    """The name of one of a controller's topics, or of its action."""
    if is_bare_action(controller):
        return controller.removesuffix(ACTION) + name
    return f"{controller}/{name}"


def trajectory_topic(controller: str) -> str:
    return name_in(controller, TOPIC)


def beside(topic: str, name: str) -> str:
    """Another name of the controller that has this command topic, so that one remap moves all."""
    return f"{topic.removesuffix('/' + TOPIC)}/{name}"


def under(namespace: str, name: str) -> str:
    """The full name that a name has in a namespace."""
    if name.startswith("/"):
        return name
    return "/" + "/".join(part for part in (namespace.strip("/"), name) if part)


def require_ros_name(name: str, what: str) -> None:
    """Refuse what ROS would refuse, before anything starts."""
    if not _NAME.fullmatch(name) or len(name) > 200:
        raise InputError(
            f"{what}: {name!r} is not a ROS name. Its parts, between slashes, have only letters, "
            "digits and underscores, and do not start with a digit",
            argument=what,
        )


def require_controller_name(name: str, what: str = "controller") -> None:
    require_ros_name(trajectory_topic(name) if is_bare_action(name) else name, what)
