"""The samples that MoveIt's hand-eye calibration saves: the flange's pose, and the board's."""

from pathlib import Path

import numpy as np
import yaml

from crisp_ik.arrays import Array
from crisp_ik.errors import DataError, InputError
from crisp_ik.files import PathLike
from crisp_ik.limits import MAX_URDF_BYTES, require_at_most
from crisp_ik.poses import as_poses

_KEYS = "effector_wrt_world", "object_wrt_sensor"


def is_samples_file(path: PathLike) -> bool:
    return Path(path).suffix.lower() in (".yaml", ".yml") and not Path(path).is_dir()


def read_samples(path: PathLike) -> tuple[Array, Array]:
    """The flange's poses in the base frame, and the board's in the camera's; (n, 7) each."""
    try:
        require_at_most(Path(path).stat().st_size, MAX_URDF_BYTES, f"bytes in {path}")
        samples = yaml.safe_load(Path(path).read_bytes())
        flanges, boards = (
            as_poses(
                np.array([each[key] for each in samples], float).reshape(len(samples), 4, 4), key
            )
            for key in _KEYS
        )
    except OSError as error:
        raise DataError(f"cannot read {path}: {error.strerror}", path=path) from error
    except InputError as error:
        raise DataError(f"{path}: {error}", path=path) from error
    except (yaml.YAMLError, KeyError, TypeError, ValueError, RecursionError) as error:
        raise DataError(
            f"{path} is not a list of hand-eye samples, each with the 16 numbers of "
            f"{' and of '.join(_KEYS)}",
            path=path,
        ) from error
    return flanges, boards
