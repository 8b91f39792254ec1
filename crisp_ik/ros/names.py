"""The ROS names of a controller, and the check of a name that a user typed."""

import re

from crisp_ik.errors import InputError

SIMULATED_CONTROLLER = "panda_arm_controller"
RELAY = "crisp_ik_relay"
_NAME = re.compile(r"(~/|/)?[A-Za-z_]\w*(/[A-Za-z_]\w*)*", re.ASCII)


def trajectory_topic(controller: str) -> str:
    return f"{controller}/joint_trajectory"


def action_beside(topic: str) -> str:
    """The action of the controller that has this command topic, so that one remap moves both."""
    return f"{topic.removesuffix('/joint_trajectory')}/follow_joint_trajectory"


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
