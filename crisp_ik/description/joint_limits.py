"""A joint's limits: from the URDF, and from MoveIt's joint_limits.yaml."""

import logging
import math
import re
from collections.abc import Mapping
from typing import Any, NamedTuple

import yaml

from crisp_ik.description.tree import Joint, listed
from crisp_ik.description.urdf_text import read_text
from crisp_ik.errors import UrdfError
from crisp_ik.files import PathLike

# By joint, values for some of the keys below.
Overrides = Mapping[str, Mapping[str, float]]
_SWITCHES = {
    "min_position": "has_position_limits",
    "max_position": "has_position_limits",
    "max_velocity": "has_velocity_limits",
    "max_acceleration": "has_acceleration_limits",
}
_SCALING = {
    "default_velocity_scaling_factor": "velocity_scaling",
    "default_acceleration_scaling_factor": "acceleration_scaling",
}
# Jerk, effort and deceleration are MoveIt's too, and nothing here has a use for them.
_IS_KNOWN = re.compile(
    r"min_position|angle_wraparound|(max_|has_)(position|velocity|(ac|de)celeration|jerk|effort)"
    r"(_limits)?"
)
_MALFORMED = (yaml.YAMLError, RecursionError, ValueError, TypeError, KeyError, AttributeError)


class JointLimits(NamedTuple):
    """Infinite where nothing gives one."""

    lower: float
    upper: float
    velocity: float
    acceleration: float

    @classmethod
    def of(cls, joint: Joint, overrides: Overrides) -> "JointLimits":
        """An override replaces the soft limits, as in MoveIt, but never widens the hard ones."""
        given = overrides.get(joint.name, {})
        return cls(
            max(joint.lower, given.get("min_position", joint.soft_lower)),
            min(joint.upper, given.get("max_position", joint.soft_upper)),
            given.get("max_velocity", joint.velocity if joint.velocity > 0 else math.inf),
            given.get("max_acceleration", math.inf),
        )

    def narrowed_by(
        self, follower: "JointLimits", multiplier: float, offset: float
    ) -> "JointLimits":
        """These limits, inside those of a mimic joint. A mimic without a range bounds nothing."""
        if multiplier == 0:
            return self
        low, high = sorted(
            ((follower.lower - offset) / multiplier, (follower.upper - offset) / multiplier)
        )
        if not max(low, self.lower) < min(high, self.upper):
            low = self.lower
            high = self.upper
        return JointLimits(
            max(self.lower, low),
            min(self.upper, high),
            min(self.velocity, follower.velocity / abs(multiplier)),
            min(self.acceleration, follower.acceleration / abs(multiplier)),
        )


class _Loader(yaml.SafeLoader):
    """With the tags for angles that xacro adds, which Universal Robots' files use."""


_Loader.add_constructor("!degrees", lambda _, node: math.radians(float(node.value)))
_Loader.add_constructor("!radians", lambda _, node: float(node.value))


def read_joint_limits(
    path: PathLike, joint_names: Mapping[str, object]
) -> dict[str, dict[str, float]]:
    """The limits that a joint_limits.yaml switches on, for those of its joints that are known."""
    try:
        facts = yaml.load(read_text(path, "joint limits"), _Loader)
        entries = facts["joint_limits"]
        scaling = {ours: float(facts[key]) for key, ours in _SCALING.items() if key in facts}
        overrides = {
            name: _switched_on(entry) for name, entry in entries.items() if name in joint_names
        }
    except UrdfError:
        raise
    except _MALFORMED as error:
        raise UrdfError(
            f"{path} is not a joint_limits.yaml as MoveIt reads it: {type(error).__name__}: "
            f"{error}",
            path=path,
        ) from error
    if not overrides:
        raise UrdfError(f"{path} names none of the joints {listed(joint_names)}", path=path)
    _warn_of_unused(path, facts, overrides)
    if scaling:
        overrides = {name: overrides.get(name, {}) | scaling for name in joint_names}
    for name, values in overrides.items():
        for key, value in values.items():
            if math.isnan(value) or (value <= 0 and not key.endswith("position")):
                raise UrdfError(f"{path}: {key} of {name} is {value}", path=path, joint=name)
    return overrides


def _switched_on(entry: Mapping[str, Any]) -> dict[str, float]:
    """A position limit counts unless it is switched off, and the others only if switched on."""
    return {
        key: float(entry[key])
        for key, switch in _SWITCHES.items()
        if key in entry and entry.get(switch, key.endswith("position"))
    }


def _warn_of_unused(path: PathLike, facts: Mapping[str, Any], overrides: Overrides) -> None:
    entries = facts["joint_limits"]
    unused = [key for key in facts if key not in ("joint_limits", *_SCALING)]
    unused += [name for name in entries if name not in overrides]
    for name in overrides:
        unused += [f"{key} of {name}" for key in entries[name] if not _IS_KNOWN.fullmatch(str(key))]
    if unused:
        logging.getLogger("crisp_ik").warning(
            "%s: these are neither joints of the URDF nor limits, and have no effect: %s",
            path,
            listed(map(str, unused)),
        )
