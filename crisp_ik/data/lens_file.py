"""A lens in the YAML form that ROS's camera drivers and calibrators use."""

import codecs
import re
from typing import Any

import numpy as np
import yaml

from crisp_ik.arrays import Array
from crisp_ik.errors import DataError
from crisp_ik.files import PathLike, atomic_write
from crisp_ik.limits import MAX_LENS_BYTES, require_at_most
from crisp_ik.measurements.lens import Lens


def read_lens(path: PathLike) -> Lens:
    """Read a camera's calibration: ROS's, OpenCV's or Kalibr's file, or a printed CameraInfo.

    Args:
        path: The YAML file.

    Raises:
        DataError: If it cannot be read, or holds no lens of a supported kind.
    """
    try:
        with open(path, "rb") as stream:
            text = stream.read(MAX_LENS_BYTES + 1)
        require_at_most(len(text), MAX_LENS_BYTES, f"bytes in {path}")
        lens = _lens_of(_facts_in(text))
    except OSError as error:
        raise DataError(f"cannot read {path}: {error.strerror}", path=path) from error
    except KeyError as error:
        raise DataError(
            f"{path} is not a camera's calibration file: it has no {error}", path=path
        ) from error
    except (
        yaml.YAMLError,
        StopIteration,
        AttributeError,
        TypeError,
        ValueError,
        OverflowError,
        RecursionError,
    ) as error:
        raise DataError(
            f"{path} is not a usable camera calibration: "
            f"{' '.join(str(error).split()) or 'it is empty'}",
            path=path,
        ) from error
    if lens is None:
        raise DataError(
            f"the camera in {path} was never calibrated; leave --camera-info out, and the lens is "
            "fitted",
            path=path,
        )
    return lens


def _facts_in(text: bytes) -> dict[str, Any]:
    is_wide = text.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    words = text.decode("utf-16" if is_wide else "utf-8-sig", errors="replace")
    # OpenCV's first line, and the tag of its matrices, are not plain YAML.
    words = re.sub(r"^%YAML.*$|!!opencv-\S+", "", words, flags=re.MULTILINE)
    facts = next(each for each in yaml.safe_load_all(words) if each)
    return {str(key).lower(): value for key, value in facts.items()}


def _lens_of(facts: dict[str, Any]) -> Lens | None:
    if "cam0" in facts:
        return _lens_of_kalibr(facts)
    if "k" in facts and "width" in facts:
        size = facts["width"], facts["height"]
        matrix = facts["k"]
        distortion = facts["d"]
    else:
        size = facts["image_width"], facts["image_height"]
        matrix = facts["camera_matrix"]["data"]
        distortion = facts["distortion_coefficients"]["data"]
    model = "fisheye" if facts.get("fisheye_model") else facts.get("distortion_model", "")
    width, height = map(int, size)
    lens = Lens.from_ros(width, height, [*map(float, matrix)], model, [*map(float, distortion)])
    if lens is None:
        return None
    roi = facts.get("roi") or {}
    region = [int(roi.get(key, 0)) for key in ("x_offset", "y_offset", "width", "height")]
    binning = [int(facts.get(key, 0)) for key in ("binning_x", "binning_y")]
    return lens.cropped_and_binned(region, binning)


def _lens_of_kalibr(chain: dict[str, Any]) -> Lens | None:
    if "cam1" in chain:
        raise ValueError("it has several cameras; keep the one that is meant, as cam0")
    camera = chain["cam0"]
    models = {"radtan": "plumb_bob", "equidistant": "equidistant", "none": "plumb_bob"}
    if camera["camera_model"] != "pinhole" or camera["distortion_model"] not in models:
        kind = f"{camera['camera_model']}-{camera['distortion_model']}"
        raise ValueError(f"its model is {kind}, and only pinhole-radtan and pinhole-equi are read")
    fx, fy, cx, cy = map(float, camera["intrinsics"])
    width, height = map(int, camera["resolution"])
    distortion = [*map(float, camera["distortion_coeffs"])]
    matrix = [fx, 0, cx, 0, fy, cy, 0, 0, 1]
    return Lens.from_ros(width, height, matrix, models[camera["distortion_model"]], distortion)


def write_lens(path: PathLike, lens: Lens, name: str = "camera") -> None:
    def matrix(values: Array) -> dict[str, Any]:
        return {"rows": len(values), "cols": values.shape[1], "data": values.ravel().tolist()}

    facts = {
        "image_width": lens.width,
        "image_height": lens.height,
        "camera_name": name,
        "camera_matrix": matrix(lens.matrix),
        "distortion_model": lens.model,
        "distortion_coefficients": matrix(lens.distortion[None]),
        "rectification_matrix": matrix(np.eye(3)),
        "projection_matrix": matrix(lens.matrix @ np.eye(3, 4)),
    }
    with atomic_write(path) as stream:
        stream.write(yaml.safe_dump(facts, sort_keys=False, default_flow_style=None).encode())
