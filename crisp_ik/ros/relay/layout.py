"""Which arms a relay corrects, and the names on both sides of it. Importing this needs no ROS."""

import os
from collections.abc import Sequence
from typing import NamedTuple

from crisp_ik.errors import InputError
from crisp_ik.model import load
from crisp_ik.ros.names import ACTION, TOPIC, name_in, require_controller_name, under

_ACTION_PARTS = ("feedback", "status", "cancel_goal", "get_result", "send_goal")
ARRAYS = "commands"


class Link(NamedTuple):
    """A real controller, and what the relay's own names for it start with, after `~/`."""

    controller: str
    prefix: str

    @classmethod
    def to(cls, controller: str, is_first: bool) -> "Link":
        require_controller_name(controller)
        controller = name_in(controller, ACTION) if controller == "/" else controller
        return cls(controller, "" if is_first else controller.rpartition("/")[2] + "/")


class ArmLayout(NamedTuple):
    model: str
    trajectories: list[Link]
    arrays: Link | None


def layouts_of(models: str, controllers: str, position_controllers: str) -> list[ArmLayout]:
    """From the relay's parameters. Commas part the arms, and `+` the controllers of one arm.

    The very first controller of each kind has the relay's plain names. Each other one has them
    under its own name.
    """
    if not models:
        raise InputError("the parameter `model` must name a model file")
    paths = [models] if os.path.isfile(models) else _parts(models, ",")
    paths = _with_tips(paths, len(_parts(controllers, ",")))
    groups = [controllers.replace(",", "+")] if len(paths) == 1 else _parts(controllers, ",")
    of_positions = _parts(position_controllers, ",")
    if len(groups) != len(paths) or len(of_positions) > len(paths) or not controllers:
        raise InputError(
            f"there are {len(paths)} models, so give {len(paths)} controllers and at most as many "
            "position controllers, with commas between them"
        )
    used: list[str] = []

    layouts = []
    for number, (path, group) in enumerate(zip(paths, groups, strict=True)):
        trajectories = []
        for controller in _parts(group, "+"):
            if controller.rpartition("/")[2] in used:
                raise InputError(f"{controller} is named twice; each arm needs its own controller")
            trajectories.append(Link.to(controller, not used))
            used.append(controller.rpartition("/")[2])
        arrays = None
        if number < len(of_positions):
            arrays = Link.to(of_positions[number], number == 0)
        layouts.append(ArmLayout(path, trajectories, arrays))
    return layouts


def parameters_of(layouts: Sequence[ArmLayout], namespace: str) -> dict[str, str]:
    """The reverse of `layouts_of`, with the controllers' full names, as seen from `namespace`."""
    groups = [[under(namespace, link.controller) for link in arm.trajectories] for arm in layouts]
    of_positions = [under(namespace, arm.arrays.controller) for arm in layouts if arm.arrays]
    return {
        "model": ",".join(arm.model for arm in layouts),
        "controller": ",".join("+".join(group) for group in groups),
        "position_controller": ",".join(of_positions),
    }


def planner_remaps(
    layouts: Sequence[ArmLayout], relay: str, broadcaster: str, joint_states: str
) -> list[tuple[str, str]]:
    """The remaps that send a planner through the relay, and leave controllers beside it alone.

    `relay` is the full name of its node.
    """
    # Older versions of ROS cannot remap an action by its own name.
    names = [*(f"{ACTION}/_action/{part}" for part in _ACTION_PARTS), TOPIC]
    routes = [(link, name) for arm in layouts for link in arm.trajectories for name in names]
    routes += [(arm.arrays, ARRAYS) for arm in layouts if arm.arrays is not None]
    moves = [(broadcaster, joint_states, f"{relay}/joint_states")]
    for link, name in routes:
        moves.append(
            (link.controller, name_in(link.controller, name), f"{relay}/{link.prefix}{name}")
        )
    # The first rule that matches wins, so each owner of a name first keeps it.
    kept = [(f"{owner.rpartition('/')[2]}:{real}", real) for owner, real, _ in moves]
    return kept + [(real, relayed) for _, real, relayed in moves]


def _with_tips(paths: list[str], controllers: int) -> list[str]:
    """One file that has a chain for each controller serves them all, in the order of its tips."""
    path, *others = set(paths) or {""}
    if others or controllers < 2 or not os.path.isfile(path):
        return paths
    tips = load(path).tips
    return [f"{path}@{tip}" for tip in tips] if len(tips) == controllers else paths


def _parts(text: str, separator: str) -> list[str]:
    return [part.strip() for part in text.split(separator) if part.strip()]
