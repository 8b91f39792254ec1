"""A model as one flat array, so that a call into compiled code passes a single argument.

The array starts with the offset and size of each section. A section that is absent has size 0.
`engine.checks.Packed` makes one.
"""

from numpy.typing import ArrayLike

from crisp_ik.arrays import Array
from crisp_ik.engine.jit import address, inlined

SECTION_COUNT = 33
(
    # Every model
    FRAMES,  # the chain, from the base to the link being solved for
    PRISMATIC,  # one for each axis
    COUPLING,  # absent if each axis is a joint of its own; see `Chain`
    PERIODIC,  # one for each joint: whether a whole turn of it changes nothing
    LOWER,
    UPPER,
    BASE_IN_FRAME,  # the base in the frame that targets are given in
    MARKER_IN_LINK,  # the measured point's pose in the link being solved for
    LENGTH,  # metres; balances position against orientation
    START_JOINTS,  # configurations to restart from
    START_KEYS,
    REACH,  # from the first axis: no pose of the link, or of the last axis, is further than these
    CLOSED_FORM,  # absent unless the arm has one; see `inverse.structure`
    # Either kernel
    KERNEL_KIND,
    KERNEL_SCALE,  # one factor for each feature
    CENTRES,  # (features, centres)
    WEIGHTS,  # (outputs, centres)
    ROUGH_KERNEL,  # those two again in single precision, where that is accurate enough
    # crisp
    TRUST,  # distance, angle, lower corner, upper corner
    # hybrid
    TERMS,  # (dof, terms)
    PHASE_RATE,
    MASS_SHARE,
    LOADS,  # gravity, and what each link carries; see `forward.loads`
    FIRST_LOADED,
    COMPLIANCES,  # (kinds of load, axes, 3); absent if no load is known
    KINDS_IN_USE,  # those after so many have no compliance
    # The uncertainty of hybrid
    UNCERTAIN,  # the numbers of the parameters that were fitted; the others have no error
    PLAUSIBLE_ERRORS,  # (draws, uncertain parameters)
    COMPLIANCE_DEVIATIONS,  # of each, beside those errors
    ERROR_FLOOR,
    KERNEL_DEVIATION,
    ANCHORS,  # (features, anchors)
    ANCHOR_RADIUS,
) = range(SECTION_COUNT)

Sections = dict[int, ArrayLike]
STARTS = 512  # rows in the table of restarts
START_KEY_SIZE = 5  # numbers that each is looked up by
START_EXTRAS = 4  # numbers that each carries beside its joints
CLOSED_FORM_SIZE = 55


@inlined
def section(packed: Array, key: int) -> Array:
    """Pointer to a section."""
    return address(packed, int(packed[2 * key]))


@inlined
def size(packed: Array, key: int) -> int:
    """How many numbers a section holds."""
    return int(packed[2 * key + 1])


@inlined
def take_loads(packed: Array, loads: Array, row: int) -> None:
    """Write one row's loads into a copy that `Packed.under` has made. There may be no rows."""
    if len(loads):
        for index in range(loads.shape[1]):
            section(packed, LOADS)[index] = loads[row, index]


@inlined
def joint_count(packed: Array) -> int:
    """The free joints. With mimic joints, the chain has more axes than that."""
    return size(packed, PERIODIC)
