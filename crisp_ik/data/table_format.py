"""What a user can say about a table that its header does not."""

import math
import re
from dataclasses import dataclass, field

from crisp_ik.errors import InputError

LENGTH_UNITS = {"m": 1.0, "cm": 1e-2, "mm": 1e-3, "um": 1e-6, "in": 0.0254}
ANGLE_UNITS = {"rad": 1.0, "deg": math.pi / 180}


def plain_key(name: str) -> str:
    """Names match whatever their letter case and punctuation."""
    return re.sub(r"[\W_]+", "", name.casefold())


@dataclass(frozen=True)
class TableFormat:
    """What a table's header does not say.

    Units that are left as None come from the header. Failing that, they are metres and radians.

    Args:
        columns: From a joint's name, "x", "qw", "rx" and so on, to a column's name. That may be a
            sum, such as "a+b", "-y", "J3-J2" or "j2+90deg".
        prefix: What the pose columns' names start with.
        length_unit: Of positions and sliding joints: "m", "cm", "mm", "um" or "in".
        joint_unit: Of turning joints: "rad" or "deg".
        angle_unit: Of the orientation's angles: "rad" or "deg".
        euler: The order of rx, ry and rz, such as "XYZ" (intrinsic) or "xyz" (extrinsic); or
            "rotvec".
        position_only: Ignore the orientation.
        scale: A factor for every measured length, to mend an instrument's scale.
        sheet: Of a workbook. By default, the first that has rows.
        flange_frame: The link in which flange poses are given, where they stand in for the joints.
            By default the base; or for a maker's own columns, the URDF's link "base".

    Raises:
        InputError: If a unit or the order is unknown.
    """

    columns: dict[str, str] = field(default_factory=dict)
    prefix: str = ""
    length_unit: str | None = None
    joint_unit: str | None = None
    angle_unit: str | None = None
    euler: str | None = None
    position_only: bool = False
    scale: float = 1.0
    sheet: str | None = None
    flange_frame: str | None = None

    def __post_init__(self) -> None:
        if not 0 < self.scale < math.inf:
            raise InputError(
                f"--scale must be positive, not {self.scale}", argument="scale", value=self.scale
            )
        for name, units in (
            ("length_unit", LENGTH_UNITS),
            ("joint_unit", ANGLE_UNITS),
            ("angle_unit", ANGLE_UNITS),
        ):
            if getattr(self, name) not in (None, *units):
                raise InputError(
                    f"{name} is one of {', '.join(units)}, not {getattr(self, name)!r}"
                )
        if self.euler is not None and not re.fullmatch(
            r"rotvec|(?!.*(.)\1)([xyz]{3}|[XYZ]{3})", self.euler
        ):
            raise InputError(
                "--euler is three axes, such as XYZ (intrinsic) or xyz (extrinsic), or rotvec; "
                f"not {self.euler!r}"
            )
