"""Where a calibrated camera sits, in the forms that ROS takes."""

import shlex
from dataclasses import dataclass
from xml.sax.saxutils import quoteattr

import numpy as np

from crisp_ik.arrays import Array
from crisp_ik.description.camera_frames import CameraFrames
from crisp_ik.description.urdf_text import roll_pitch_yaw
from crisp_ik.measurements.lens import Lens
from crisp_ik.model import Model
from crisp_ik.model.cameras import camera_indices
from crisp_ik.poses import rotation_of, to_poses


def lenses_of(model: Model) -> dict[str, Lens]:
    """By name, of each camera that took pictures. The default camera comes first."""
    return {name: camera.lens for name, camera in model.cameras.items() if camera.lens}


def lens_of(model: Model) -> Lens | None:
    """The lens to start from for fresh pictures. None if the model has none, or several sizes."""
    lenses = list(lenses_of(model).values())
    sizes = {(lens.width, lens.height) for lens in lenses}
    return lenses[0] if len(sizes) == 1 else None


@dataclass(frozen=True, eq=False)
class Mount:
    """The 4x4 `pose` of the camera's optical frame, named `child`, in the link `parent`."""

    parent: str
    child: str
    pose: Array
    open_axes: tuple[str, ...] = ()  # along which the rows do not place it
    frames: CameraFrames | None = None  # that the camera has already

    @classmethod
    def of(cls, model: Model) -> "Mount | None":
        """Of the model's default camera. None unless it was learned with one."""
        return next(iter(cls.all_of(model)), None)

    @classmethod
    def all_of(cls, model: Model) -> "list[Mount]":
        """Of each camera, with the default one first."""
        mounts = []
        for name, index in camera_indices(model.contents).items():
            camera = model.cameras[name]
            frames = model.contents.rows[index].camera_frames
            optical = frames.optical if frames else name
            mounts.append(cls(camera.parent, optical, camera.pose, camera.open_axes, frames))
        return mounts

    def of_the_root(self) -> "Mount":
        """Of the topmost frame that the camera's driver publishes, since that one has no parent."""
        if self.frames is None:
            return self
        pose = self.pose @ np.linalg.inv(self.frames.optical_in_root)
        return Mount(self.parent, self.frames.root, pose, self.open_axes)

    def urdf(self) -> str:
        """A link and its joint."""
        xyz, rpy = (
            " ".join(f"{value:.7f}" for value in values)
            for values in (self.pose[:3, 3], roll_pitch_yaw(self.pose))
        )
        return (
            f"  <link name={quoteattr(self.child)}/>\n"
            f'  <joint name={quoteattr(self.child + "_mount")} type="fixed">\n'
            f"    <parent link={quoteattr(self.parent)}/>\n"
            f"    <child link={quoteattr(self.child)}/>\n"
            f'    <origin xyz="{xyz}" rpy="{rpy}"/>\n'
            "  </joint>\n"
        )

    def known_part(self) -> str:
        """In words, for a mount that has `open_axes`. It is not fit to paste."""
        open_axes = " ".join(self.open_axes).split()
        parts = [
            f"{axis} is not determined"
            if axis in open_axes or "height" in open_axes
            else f"{axis} is {value:.5f} m"
            for axis, value in zip("xyz", self.pose[:3, 3], strict=True)
        ]
        angles = " ".join(f"{angle:.5f}" for angle in rotation_of(self.pose).as_euler("xyz"))
        return f"{', '.join(parts)}; rpy is {angles}. Measure what is missing with a ruler"

    def transform_arguments(self) -> str:
        """For tf2_ros's static_transform_publisher."""
        pairs = zip(("x", "y", "z", "qx", "qy", "qz", "qw"), to_poses(self.pose), strict=True)
        return (
            " ".join(f"--{name} {value:.7f}" for name, value in pairs)
            + f" --frame-id {shlex.quote(self.parent)} --child-frame-id {shlex.quote(self.child)}"
        )
