"""A trained model: making, narrowing and saving one. Its queries are in the files beside this."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from crisp_ik.description.robot import Robot
from crisp_ik.errors import JointError
from crisp_ik.files import PathLike
from crisp_ik.measurements.setup import Setup
from crisp_ik.model.file import Contents, read_model, write_model
from crisp_ik.model.inverse import Inverse
from crisp_ik.model.paths import Paths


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
        return Model, (self.contents, (self.lower, self.upper))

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
        return Model(self.contents, narrow)
