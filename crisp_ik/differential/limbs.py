"""Several models as one list of joints, in which a joint that they share stands once."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from crisp_ik.arrays import Array, as_floats
from crisp_ik.description.tree import listed
from crisp_ik.engine.differential.layout import FIRST_ERROR, Tip, make_rig
from crisp_ik.errors import InputError, JointError
from crisp_ik.model import Model
from crisp_ik.model.kinematics import compiled_form
from crisp_ik.motion.limits import MotionLimits
from crisp_ik.poses import LARGEST_VALUE, as_poses
from crisp_ik.solving.options import Options

Joints = ArrayLike | Mapping[str, float]
_NO_TURN = (0.0, 0.0, 0.0, 1.0)


class Limbs:
    """Each option is one value for all the tips, or one for each.

    Attributes:
        limits: Lowest and highest position, velocity and acceleration, (4, joints). A shared joint
            has the tightest of its models'.
    """

    def __init__(
        self,
        models: Model | Sequence[Model],
        position_only: bool | Sequence[bool],
        free_axis: bool | Sequence[bool],
        frame: str | Sequence[str | None] | None,
        link: str | Sequence[str | None] | None,
    ) -> None:
        self.is_single = isinstance(models, Model)
        self.models = _checked_models(models)
        named = [name for model in self.models for name in model.robot.joint_names]
        self.names = tuple(dict.fromkeys(named))
        self.limits = np.full((4, len(self.names)), np.inf)
        self.limits[0] = -np.inf
        self._tips = []
        for model, is_position, is_free, own_frame, own_link in zip(
            self.models,
            self._each(position_only, "position_only"),
            self._each(free_axis, "free_axis"),
            self._each(frame, "frame"),
            self._each(link, "link"),
            strict=True,
        ):
            numbers = [self.names.index(name) for name in model.robot.joint_names]
            mode = Options(position_only=is_position, free_axis=is_free).mode
            packed, has_backlash = compiled_form(model, own_frame, own_link)
            self._tips.append(Tip(packed, mode, has_backlash, numbers))
            self._tighten(model, numbers)

    @property
    def row_size(self) -> int:
        return FIRST_ERROR + 2 * len(self.models) + 2 * len(self.names)

    def rig(self, period: float, posture: Array | None = None, with_backlash: bool = True) -> Array:
        tips = [tip._replace(has_backlash=tip.has_backlash and with_backlash) for tip in self._tips]
        return make_rig(tips, self.limits, period, posture)

    def joints(self, given: Joints, what: str, default: Array | None = None) -> Array:
        """Checked values in the order of `names`. A dict may leave out what `default` has."""
        if isinstance(given, Mapping):
            known = {} if default is None else dict(zip(self.names, default, strict=True))
            known |= given
            for name in self.names:
                if name not in known:
                    raise JointError(f"{what} has no value for {name}", joint=name)
            for name in given if default is not None else ():
                if name not in self.names:
                    raise JointError(
                        f"{what}: {name!r} is none of {listed(self.names)}", joint=name
                    )
            given = [known[name] for name in self.names]
        values = as_floats(given, what).copy()
        if values.shape != (len(self.names),):
            raise JointError(
                f"{what} must hold {len(self.names)} values ({', '.join(self.names)}), "
                f"not an array of shape {np.shape(given)}"
            )
        for name, value in zip(self.names, values, strict=True):
            if not abs(value) < LARGEST_VALUE:
                raise JointError(f"{what}: {name} is {value}, not a usable number", joint=name)
        return values

    def targets(self, given: Any) -> Array:
        """Eight checked numbers for each tip: a pose, and 1 if only its position was given."""
        poses = [given] if self.is_single else given
        if not hasattr(poses, "__len__") or len(poses) != len(self.models):
            raise InputError(f"give a list of {len(self.models)} targets, one for each tip")
        rows = []
        for number, pose in enumerate(poses, 1):
            what = "target" if self.is_single else f"target {number}"
            row, *others = as_poses(pose, what)
            if others:
                raise InputError(f"{what} must be one pose, not {1 + len(others)}")
            rows.append([*row, 0.0] if len(row) == 7 else [*row, *_NO_TURN, 1.0])
        return np.ravel(rows)

    def _each(self, value: Any, what: str) -> list[Any]:
        if isinstance(value, str) or not hasattr(value, "__len__"):
            return [value] * len(self.models)
        if len(value) != len(self.models):
            raise InputError(f"{what} has {len(value)} values for {len(self.models)} tip(s)")
        return list(value)

    def _tighten(self, model: Model, numbers: list[int]) -> None:
        usual = MotionLimits.of(model.robot)
        self.limits[0, numbers] = np.maximum(self.limits[0, numbers], model.lower)
        own = [model.upper, usual.velocity, usual.acceleration]
        self.limits[1:, numbers] = np.minimum(self.limits[1:, numbers], own)
        for name, lower, upper in zip(self.names, *self.limits[:2], strict=True):
            if lower > upper:
                raise JointError(f"the models' limits of {name} do not overlap", joint=name)


def _checked_models(given: Model | Sequence[Model]) -> list[Model]:
    models = list(given) if isinstance(given, Sequence) else [given]
    if not models or not all(isinstance(model, Model) for model in models):
        raise InputError(
            "give a Model, or a list with one for each tip; crisp_ik.Model.nominal(robot) makes "
            "one of a URDF"
        )
    if any(model.method == "crisp" for model in models):
        raise InputError("this takes hybrid models or URDFs; a crisp model knows only whole poses")
    chains = [model.robot.joint_names for model in models]
    for number, chain in enumerate(chains):
        if chain in chains[:number]:
            raise InputError(
                f"two of the models have the same joints, {listed(chain)}; the arms of one robot "
                "need names of their own"
            )
    return models
