"""The same calibration, as the contents of a model of another chain of the tree."""

from dataclasses import replace

import numpy as np

from crisp_ik.arrays import Array
from crisp_ik.description.tree import listed
from crisp_ik.errors import LinkError
from crisp_ik.learning.hybrid.limb import Limb, hand_of
from crisp_ik.measurements.kind import Measurements
from crisp_ik.measurements.setup import FRAME, MARKER, Setup
from crisp_ik.model.contents import Contents


def for_tip(contents: Contents, link: str) -> Contents:
    """`link` is the URDF's, or a name that a set-up has placed on a limb."""
    robot = contents.robot
    if contents.method == "nominal":
        other = robot.between(robot.base, link)
        return Contents(other, Setup.plain(other))
    ends = {end.name: end for setup in contents.setups for end in setup.ends(robot)}
    tips = list(contents.limbs) or [robot.tip]
    carrier = ends[link].carrier if link in ends else link
    tip = next((tip for tip in tips if carrier in robot.tree.fixed_to(tip)), None)
    if tip is None:
        raise LinkError(
            f"no rows measured a chain that ends at {link!r}; the calibrated ones end at "
            f"{listed(tips)}. For the URDF alone, use Model.nominal",
            link=link,
        )
    if not contents.limbs:
        return replace(contents, link=link)
    # What was fitted apart from its limb, as a camera is, cannot be that limb's tip.
    new_tip = tip if link in ends and not ends[link].is_link else link
    return replace(_led_by(contents, tip, new_tip), link=link)


def _led_by(contents: Contents, tip: str, new_tip: str) -> Contents:
    """With the limb that ends at `tip` as the main one, and ending at `new_tip`."""
    robot = contents.robot
    into_new = np.linalg.inv(robot.tree.fixed_to(tip)[new_tip])
    limb = contents.limbs[tip]
    main = Limb(
        robot.between(robot.base, new_tip), limb.estimator, into_new @ limb.end, limb.masses
    )
    pairs = []
    for setup, rows in zip(contents.setups, contents.rows, strict=True):
        rows = rows.for_robot(robot).for_robot(main.robot)
        if hand_of(robot, setup) == tip:
            setup, rows = _with_payloads_moved(setup, rows, into_new)
        carriers = []
        for role, end in zip((FRAME, MARKER), setup.ends(robot), strict=True):
            setup = setup.placed(role, into_new @ end.pose) if end.carrier == tip else setup
            carriers.append(new_tip if end.carrier == tip else end.carrier)
        pairs.append((replace(setup, frame_carrier=carriers[0], marker_carrier=carriers[1]), rows))
    return replace(
        contents,
        robot=main.robot,
        estimator=main.estimator,
        end=main.end,
        masses=main.masses,
        other_limbs=tuple(each for each in contents.limbs.values() if each is not limb),
        setup=pairs[0][0],
        data=pairs[0][1],
        others=tuple(pairs[1:]),
    )


def _with_payloads_moved(
    setup: Setup, rows: Measurements, into_new: Array
) -> tuple[Setup, Measurements]:
    """A payload's centre is measured from the tip."""
    turn = into_new[:3, :3]
    shift = into_new[:3, 3]
    if setup.payload_centre is not None:
        setup = replace(setup, payload_centre=turn @ setup.payload_centre + shift)
    payloads = rows.conditions.payloads
    if payloads is not None:
        moved = np.column_stack([payloads[:, 0], payloads[:, 1:] @ turn.T + shift])
        rows = replace(rows, conditions=replace(rows.conditions, payloads=moved))
    return setup, rows
