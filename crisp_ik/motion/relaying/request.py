"""A trajectory as it passes between a planner, the relay and a controller."""

from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple, Protocol

import numpy as np

from crisp_ik.arrays import Array
from crisp_ik.description.tree import listed
from crisp_ik.errors import JointError
from crisp_ik.motion.curve import Curve


class Request(NamedTuple):
    """The curve has a column for each name. Its time 0 is `stamp`; or its arrival, if that is 0."""

    names: tuple[str, ...]
    curve: Curve | None  # None for an empty trajectory
    stamp: float = 0.0


class Route(Protocol):
    """The command topic of one joint trajectory controller."""

    @property
    def joint_names(self) -> Sequence[str]:
        """The controller's. Empty if it has not said."""

    def send(self, request: Request) -> None:
        """Replace whatever the controller is running."""


@lru_cache(maxsize=16)
def columns_of(names: tuple[str, ...], own: tuple[str, ...]) -> Array | None:
    """Where the model's joints are among `names`. None if none is, as for a gripper."""
    if len(set(names)) < len(names):
        raise JointError(f"a joint is named twice among {listed(names)}")
    missing = [name for name in own if name not in names]
    if len(missing) == len(own):
        return None
    if missing:
        raise JointError(
            f"the correction moves every joint of the arm, but the command lacks {listed(missing)}",
            joint=missing[0],
        )
    return np.array([names.index(name) for name in own])
