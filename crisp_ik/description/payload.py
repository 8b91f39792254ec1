"""What a tool holds, beyond what the arm always carries."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from numbers import Real

from crisp_ik.errors import InputError

# No arm lifts more kilograms than this times its length cubed. The strongest lift half of it.
_MOST_MASS_PER_VOLUME = 50.0
_LEAST_BOUND = 5.0  # kg


@dataclass(frozen=True)
class Payload:
    """A load on the tool, beyond what the arm always carries.

    Attributes:
        mass: In kilograms.
        centre: Of its mass, in metres in the tip's frame. If it is left out, training fits it,
            and a query takes it to be at the tip.

    Raises:
        InputError: If the mass is negative, or a value is not a finite number.
    """

    mass: float
    centre: tuple[float, float, float] | None = None

    def __post_init__(self) -> None:
        is_a_number = type(self.mass) is float or isinstance(self.mass, Real)
        if not (is_a_number and 0 <= self.mass < math.inf):
            raise InputError(
                f"a payload's mass is zero or more kilograms, not {self.mass!r}",
                argument="payload",
            )
        if self.centre is None:
            return
        try:
            x, y, z = map(float, self.centre)
        except (TypeError, ValueError):
            x = y = z = math.nan
        if not math.isfinite(x + y + z):
            raise InputError(
                f"a payload's centre is x, y and z in metres, not {self.centre!r}",
                argument="payload",
            )
        object.__setattr__(self, "centre", (x, y, z))

    def require_plausible(self, arm_length: float) -> None:
        """Refuse a load that no arm of this size could carry.

        Args:
            arm_length: The summed length of its links, in metres.

        Raises:
            InputError: If the mass or the centre is absurd.
        """
        if self.mass > max(_MOST_MASS_PER_VOLUME * arm_length**3, _LEAST_BOUND):
            raise InputError(
                f"a payload of {self.mass:g} kg is more than an arm of {arm_length:.2g} m can "
                "carry; give it in kilograms",
                argument="payload",
            )
        distance = math.hypot(*self.centre or ())
        if distance > max(arm_length, 0.5):
            raise InputError(
                f"the payload's centre is {distance:g} m from the tip; give it in metres",
                argument="payload",
            )


def as_payload(given: "Payload | float") -> Payload:
    """A number is a mass at the tip."""
    return given if isinstance(given, Payload) else Payload(given)


def payload_from(numbers: Sequence[float], name: str) -> Payload:
    """From an option or a parameter of that name: a mass, and perhaps its centre."""
    if len(numbers) not in (1, 4):
        raise InputError(
            f"{name} is a mass in kg, or that and its centre's x, y and z in metres; not "
            f"{len(numbers)} numbers",
            argument=name,
        )
    mass, *centre = numbers
    return Payload(mass, (centre[0], centre[1], centre[2]) if centre else None)
