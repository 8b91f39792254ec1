"""Where a calibrated camera sits, in the forms that ROS takes."""

from dataclasses import dataclass
from xml.sax.saxutils import quoteattr

import numpy as np

from crisp_ik.arrays import Array
from crisp_ik.measurements.camera_pose import FIXED_CAMERA, WRIST_CAMERA
from crisp_ik.measurements.corners import Corners
from crisp_ik.model import Model
from crisp_ik.poses import rotation_of, to_matrices, to_poses


@dataclass(frozen=True, eq=False)
class Mount:
    """The 4x4 `pose` of the camera's optical frame, named `child`, in the link `parent`."""

    parent: str
    child: str
    pose: Array

    @classmethod
    def of(cls, model: Model) -> "Mount | None":
        """None unless the model was learned with a camera."""
        setup, notes = model.contents.setup, model.summary.notes
        if WRIST_CAMERA in notes:
            return cls(model.robot.tip, setup.marker, setup.marker_in_tip)
        if FIXED_CAMERA in notes:
            return cls(model.robot.base, setup.frame, np.linalg.inv(setup.base_in_frame))
        return None

    def urdf(self) -> str:
        """A link and its joint."""
        xyz, rpy = (
            " ".join(f"{value:.7f}" for value in values)
            for values in (self.pose[:3, 3], rotation_of(self.pose).as_euler("xyz"))
        )
        return (
            f"  <link name={quoteattr(self.child)}/>\n"
            f'  <joint name={quoteattr(self.child + "_mount")} type="fixed">\n'
            f"    <parent link={quoteattr(self.parent)}/>\n"
            f"    <child link={quoteattr(self.child)}/>\n"
            f'    <origin xyz="{xyz}" rpy="{rpy}"/>\n'
            "  </joint>\n"
        )

    def transform_arguments(self) -> str:
        """For tf2_ros's static_transform_publisher."""
        pairs = zip(("x", "y", "z", "qx", "qy", "qz", "qw"), to_poses(self.pose), strict=True)
        return (
            " ".join(f"--{name} {value:.7f}" for name, value in pairs)
            + f" --frame-id {self.parent} --child-frame-id {self.child}"
        )


def corner_misses(model: Model, rows: Corners) -> Array:
    """Measured minus predicted pixels of each corner that was seen, (corners, 2)."""
    setup = model.contents.setup
    poses = to_matrices(model.forward(rows.joints, frame=setup.frame, link=setup.marker))
    return rows.reprojection(poses, setup.unknowns)[rows.seen]
