"""A trained model: making, narrowing and saving one. Its queries are in the files beside this."""

from collections.abc import Mapping
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from crisp_ik.arrays import Array
from crisp_ik.description.payload import Payload, as_payload
from crisp_ik.description.robot import Robot
from crisp_ik.errors import JointError
from crisp_ik.files import PathLike
from crisp_ik.measurements.setup import Setup
from crisp_ik.model.cameras import Camera, camera_indices, camera_of
from crisp_ik.model.contents import Contents
from crisp_ik.model.file import read_model, write_model
from crisp_ik.model.inverse import Inverse
from crisp_ik.model.loading import NO_PAYLOAD
from crisp_ik.model.paths import Paths
from crisp_ik.model.tips import for_tip


def load(path: PathLike) -> "Model":
    """Open a model file. It needs no other file, and never runs code.

    Args:
        path: A file that `Model.save` or `crisp-ik train` wrote, in this release or an earlier one.

    Returns:
        The model.

    Raises:
        ModelFileError: If the file is missing, damaged, not a model, or from a newer release.
    """
    return Model(read_model(path))


class Model(Inverse, Paths):
    """An arm's kinematics, as measured. Safe to query from several threads.

    Get one from `train`, `load` or `Model.nominal`. A pose is (x, y, z, qx, qy, qz, qw) in metres,
    or a 4x4 matrix. It is of the point that was measured, in the frame that it was measured in,
    unless a query names another `link` or `frame`.

    Attributes:
        method (str): "hybrid", "crisp", or "nominal" for the URDF alone.
        robot (Robot): The arm as its URDF describes it.
        summary (Summary): What training found.
        frame (str): The name of the frame that was measured in.
        link (str): The name of the point that was measured.
        frames (dict[str, Array]): Each frame that a query may name, with its 4x4 pose in the base.
        links (dict[str, Array]): Each link that a query may name, with its 4x4 pose in the tip.
        lower (Array): The lowest position that an answer gives each joint, (dof,).
        upper (Array): The highest.
    """

    @classmethod
    def nominal(cls, robot: Robot) -> "Model":
        """Make a model of the URDF alone, for ordinary IK with no training.

        Args:
            robot: The arm.
        """
        return cls(Contents(robot, Setup.plain(robot)))

    def __repr__(self) -> str:
        return f"<{self.method} Model of {self.robot.tree.name}: {self.link} in {self.frame}>"

    def __reduce__(self) -> tuple[Any, ...]:
        """Compiled code stays behind when a model is copied or sent to another process."""
        return _restored, (self.contents, (self.lower, self.upper), *self._given)

    @cached_property
    def cameras(self) -> dict[str, Camera]:
        """Each camera that was calibrated, by name."""
        indices = camera_indices(self.contents)
        return {name: camera_of(self.contents, index) for name, index in indices.items()}

    @property
    def tips(self) -> tuple[str, ...]:
        """The last link of each chain that was calibrated, for `for_tip`."""
        return tuple(self.contents.limbs) or (self.robot.tip,)

    @property
    def payload(self) -> Payload:
        """What this model takes the tool to hold. It has no mass unless `given` said so."""
        return self._given[0]

    @property
    def side_joints(self) -> frozenset[str]:
        """The joints outside the chain whose positions bend it, and so are worth giving."""
        return self._queries.loading.side_joints if self._queries.bends else frozenset()

    @property
    def load_warnings(self) -> list[str]:
        """Sentences on why the answers under its `payload` are uncertain, if they are."""
        load = self._queries.load
        return [] if load is None else self._queries.loading.warnings_on(load)

    def for_tip(self, link: str) -> "Model":
        """Return the same calibration, as a model of another chain of the robot.

        Args:
            link: One of `tips`, or any link, camera or marker that is fixed to one.

        Returns:
            A model whose queries are of that link. It has no payload, and the URDF's limits.

        Raises:
            LinkError: If no rows measured that chain.
        """
        return Model(for_tip(self.contents, link))

    def given(
        self, payload: Payload | float | None = None, joints: Mapping[str, float] | None = None
    ) -> "Model":
        """Return a view of this model that answers every query under a load.

        It takes microseconds, so it can be called every tick. A model that was never measured under
        two loads gives the same answers, with a larger expected error.

        Args:
            payload: What the tool holds, or its mass in kg at the tip. By default, as before.
            joints: By name, where the robot's other joints stand, such as another arm's. Those that
                are left out stay as before; at first, where they usually stood in training.

        Returns:
            The view. Saving it saves the model without the load.

        Raises:
            InputError: If the payload is negative or absurd, or a joint is unknown.
        """
        held, others = self._given
        if payload is not None:
            held = as_payload(payload)
        if joints:
            others = {**others, **joints}
        queries = self._queries
        view = Model.__new__(Model)
        vars(view).update(vars(self))
        vars(view).pop("correction", None)
        view._answer_with(queries.under(queries.loading.load(held, others)))
        return view

    @property
    def _given(self) -> tuple[Payload, Mapping[str, float]]:
        load = self._queries.load
        return (NO_PAYLOAD, {}) if load is None else (load.payload, load.joints)

    def save(self, path: PathLike) -> None:
        """Write the model to one file.

        Args:
            path: Where; by custom it ends in .npz.

        Raises:
            WriteError: If that fails. A previous file at `path` is left whole.
        """
        write_model(path, self.contents)

    def within(self, lower: ArrayLike, upper: ArrayLike) -> "Model":
        """Return a view of this model that solves inside narrower joint limits.

        Args:
            lower: Lowest position of each joint, in radians or metres: one value, or (dof,).
            upper: Highest position of each joint. Values past the model's limits are clipped.

        Returns:
            The view. Saving it saves the model without these limits.

        Raises:
            JointError: If a range is empty, or the shape is wrong.
        """
        lower = self.robot.per_joint(lower, "the lower limits", finite=False)
        upper = self.robot.per_joint(upper, "the upper limits", finite=False)
        narrow = np.maximum(self.lower, lower), np.minimum(self.upper, upper)
        is_empty = (narrow[0] > narrow[1]) | (narrow[0] == np.inf) | (narrow[1] == -np.inf)
        if is_empty.any():
            joint = is_empty.argmax()
            raise JointError(
                f"the range asked of {self.robot.joint_names[joint]} leaves nothing of its limits, "
                f"{self.lower[joint]:g} to {self.upper[joint]:g}",
                joint=self.robot.joint_names[joint],
            )
        return _restored(self.contents, narrow, *self._given)


def _restored(
    contents: Contents, limits: tuple[Array, Array], payload: Payload, joints: Mapping[str, float]
) -> Model:
    model = Model(contents, limits)
    return model.given(payload, joints) if payload.mass or joints else model
