"""Which of a model's lenses goes with the pictures of a camera's driver."""

from dataclasses import dataclass

from crisp_ik.description.tree import listed
from crisp_ik.errors import DataError, InputError
from crisp_ik.measurements.lens import Lens
from crisp_ik.model import Model
from crisp_ik.trainer.mount import Mount, lenses_of


@dataclass(frozen=True)
class LensChoice:
    """By their cameras' names: the lenses to choose from, and each one's optical frame."""

    lenses: dict[str, Lens]
    optical_frames: dict[str, str]

    @classmethod
    def of(cls, model: Model, camera_name: str | None = None) -> "LensChoice":
        """Among all the model's lenses, or only that of one camera.

        Raises:
            InputError: If the model has no lens, or none of that camera.
        """
        lenses = lenses_of(model)
        if not lenses:
            raise InputError("the model was not learned from pictures, so it has no lens")
        if camera_name is not None:
            if camera_name not in lenses:
                raise InputError(
                    f"the cameras with a lens are {listed(lenses)}, not {camera_name!r}",
                    argument="camera_name",
                )
            lenses = {camera_name: lenses[camera_name]}
        mounts = zip(model.cameras, Mount.all_of(model), strict=True)
        return cls(lenses, {name: mount.child for name, mount in mounts})

    def for_pictures(self, frame: str, width: int, height: int) -> Lens:
        """That of the camera with this optical frame, or else the only one of this size.

        Raises:
            DataError: If it is for another size, or several cameras could be meant.
        """
        of_frame = [name for name in self.lenses if self.optical_frames[name] == frame.lstrip("/")]
        of_size = [
            name
            for name, lens in self.lenses.items()
            if (lens.width, lens.height) == (width, height)
        ]
        if not of_frame and len(of_size) > 1:
            raise DataError(
                f"the pictures in {frame!r} could be of the camera {' or '.join(of_size)}. Say "
                f"which, as in --camera-name {of_size[0]}"
            )
        name = (of_frame or of_size or list(self.lenses))[0]
        self.lenses[name].require_size(width, height)
        return self.lenses[name]
