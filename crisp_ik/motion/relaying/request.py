"""A planner's trajectory, and where its joints are among the controller's."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from crisp_ik.arrays import Array
from crisp_ik.description.tree import listed
from crisp_ik.errors import JointError
from crisp_ik.motion.curve import Curve


class Request(NamedTuple):
    """As a `Command`, but the curve is None for an empty trajectory."""

    names: tuple[str, ...]
    curve: Curve | None
    stamp: float = 0.0


@lru_cache(maxsize=16)
def columns_of(names: tuple[str, ...], own: tuple[str, ...]) -> Array | None:
    """Where the model's joints are among `names`. None if none is, as for a rail."""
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


@lru_cache(maxsize=16)
def places_of(names: tuple[str, ...], all_names: tuple[str, ...]) -> Array:
    """Where each of a command's joints is among all those of its controller."""
    foreign = [name for name in names if name not in all_names]
    if foreign:
        raise JointError(
            f"the controller has the joints {listed(all_names)}, and not {foreign[0]}",
            joint=foreign[0],
        )
    return np.array([all_names.index(name) for name in names])


def with_all_joints(curve: Curve, places: Array, standing: Array) -> Curve:
    """A controller keeps the joints that a command leaves out where they stand."""
    values = np.zeros((*curve.values.shape[:2], len(standing)))
    values[0] = standing
    values[:, :, places] = curve.values
    return Curve(curve.times, values)
