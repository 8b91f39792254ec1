"""What a user can say about a table that its header does not."""

import math
import re
from dataclasses import dataclass, field

from crisp_ik.errors import InputError

LENGTH_UNITS = {"m": 1.0, "cm": 1e-2, "mm": 1e-3, "um": 1e-6, "in": 0.0254}
ANGLE_UNITS = {"rad": 1.0, "deg": math.pi / 180}


@dataclass(frozen=True)
class TableFormat:
    """Units left as None come from the header, else they are metres and radians."""

    # From a joint's name, x, qw, rx and so on to a column's name. "a+b" adds two columns.
    columns: dict[str, str] = field(default_factory=dict)
    prefix: str = ""  # of the pose columns' names
    length_unit: str | None = None
    joint_unit: str | None = None
    angle_unit: str | None = None
    euler: str | None = None  # such as "XYZ" (intrinsic) or "xyz" (extrinsic); or "rotvec"
    position_only: bool = False

    def __post_init__(self) -> None:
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
