"""The keys of a model file, and the fields that they fill. docs/model-format.md describes them.

A key never changes. If a field is renamed, its entry becomes the pair ("key", "field").
"""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from crisp_ik.arrays import Array

Keys = Sequence[str | tuple[str, str]]

SETUP: Keys = (
    *("frame", "marker", "base_in_frame", "marker_in_tip", "frame_carrier", "marker_carrier"),
    *("camera", "unknowns", "payload_centre", "noise_levels"),
    *("frame_errors", "marker_errors", "unknown_errors", "error_floor"),
)
ROWS: Keys = ("joints", "approach", "frame", "marker")  # and the `stored` of their kind
OTHER_JOINTS: Keys = ("names", "positions", "approach")
CONDITIONS: Keys = ("unlogged", "payloads", "tip")
CRISP: Keys = (
    *("kernel", "width", "regularisation", "exact"),
    *("scale", "centres", "weights", "factor", "trust"),
)
HYBRID: Keys = (
    *("frames", "prismatic", "coupling", "phase_rate", "mass_share", "terms", "directed"),
    *("compliances", "gravity", "first_loaded"),
    *("scale", "centres", "weights"),
    *(
        "plausible_errors",
        "tool_errors",
        "anchors",
        "anchor_radius",
        "error_floor",
        "kernel_spread",
    ),
)
LIMB: Keys = ("end", "masses")
SUMMARY: Keys = (
    *("held_out", "held_out_by_setup", "outliers", "noise", "joint_scatter"),
    *("terms", "notes", "warnings", "details"),
)


class Records:
    """Named groups of values. Arrays are members of the file, and the rest stands in its header."""

    def __init__(self, header: dict[str, Any], arrays: dict[str, Array]) -> None:
        self.header = header
        self.arrays = arrays

    def put(self, name: str, source: object, keys: Keys) -> None:
        """Fields that are None are left out."""
        scalars = self.header.setdefault(name, {})
        for key, field in _pairs(keys):
            value = getattr(source, field)
            if isinstance(value, np.ndarray):
                self.arrays[f"{name}.{key}"] = value
            elif value is not None:
                scalars[key] = value

    def get(self, name: str, keys: Keys) -> dict[str, Any]:
        """By field. Those that the file does not have are left out, and so get their defaults."""
        scalars = self.header.get(name, {})
        found = {
            field: self.arrays.get(f"{name}.{key}", scalars.get(key)) for key, field in _pairs(keys)
        }
        return {field: value for field, value in found.items() if value is not None}


def numbered(name: str, index: int) -> str:
    """Of the record of the set-up, or the limb, with that index."""
    return f"{name}_{index + 1}" if index else name


def _pairs(keys: Keys) -> Iterator[tuple[str, str]]:
    return ((entry, entry) if isinstance(entry, str) else entry for entry in keys)
