"""The ROS names of a controller, and the check of a name that a user typed."""

import re

from crisp_ik.errors import InputError

SIMULATED_CONTROLLER = "panda_arm_controller"
RELAY = "crisp_ik_relay"
_ACTION_PARTS = ("feedback", "status", "cancel_goal", "get_result", "send_goal")
_NAME = re.compile(r"(~/|/)?[A-Za-z_]\w*(/[A-Za-z_]\w*)*", re.ASCII)


def trajectory_topic(controller: str) -> str:
    return f"{controller}/joint_trajectory"


def action_beside(topic: str) -> str:
    """The action of the controller that has this command topic, so that one remap moves both."""
    return f"{topic.removesuffix('/joint_trajectory')}/follow_joint_trajectory"


def planner_remaps(
    controller: str, broadcaster: str, position_controller: str, joint_states: str
) -> list[tuple[str, str]]:
    """The remaps that send a planner through the relay, and leave controllers beside it alone."""
    # Older versions of ROS cannot remap an action by its own name.
    parts = [f"follow_joint_trajectory/_action/{part}" for part in _ACTION_PARTS]
    moved = [(controller, f"{controller}/{name}", name) for name in (*parts, "joint_trajectory")]
    moved += [
        (position_controller, f"{position_controller}/commands", "commands"),
        (broadcaster, joint_states, "joint_states"),
    ]
    # The first rule that matches wins, so each owner of a name first keeps it.
    kept = [(f"{owner.rpartition('/')[2]}:{name}", name) for owner, name, _ in moved]
    return kept + [(name, f"/{RELAY}/{own}") for _, name, own in moved]


def require_ros_name(name: str, what: str) -> None:
    """Refuse what ROS would refuse, before anything starts."""
    if not _NAME.fullmatch(name) or len(name) > 200:
        raise InputError(
            f"{what}: {name!r} is not a ROS name. Its parts, between slashes, have only letters, "
            "digits and underscores, and do not start with a digit",
            argument=what,
        )
