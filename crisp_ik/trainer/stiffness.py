"""What a model has learned of how a payload bends the arm."""

from typing import NamedTuple

import numpy as np

from crisp_ik.arrays import rms, some_rows
from crisp_ik.engine.forward.loads import PAYLOAD
from crisp_ik.model import Model

_POSTURES = 200
_CLEAR = 3.0  # standard deviations, by which a compliance must be above zero to be given


class Stiffness(NamedTuple):
    """Of the arm of a model that was measured under several payloads.

    Attributes:
        joints: Each one's name, and its stiffness about its axis in words.
        sag: How far a kilogram at the tip moves it, in metres: the RMS over the measured postures.
        most_sag: The largest of those.
        centre: Of the payload, in the tip, if that was fitted.
        is_shown: Some joint clearly gave way.
    """

    joints: list[tuple[str, str]]
    sag: float
    most_sag: float
    centre: tuple[float, ...] | None
    is_shown: bool

    @classmethod
    def of(cls, model: Model) -> "Stiffness | None":
        robot = model.robot
        limb = model.contents.limbs.get(robot.tip)
        if limb is None or not limb.estimator.compliances[PAYLOAD : PAYLOAD + 1].any():
            return None
        arm = limb.estimator
        numbers = arm.layout(np.arange(arm.parameter_count)).compliances[PAYLOAD, :, 2]
        deviations = np.sqrt(np.mean(arm.plausible_errors[:, numbers] ** 2, axis=0))
        words = map(_in_words, arm.compliances[PAYLOAD, :, 2], deviations, arm.prismatic)

        joints = model.contents.measured_joints
        joints = joints[some_rows(len(joints), _POSTURES)]
        empty, loaded = (
            model.given(mass).forward(joints, frame=robot.base, link=robot.tip)
            for mass in (0.0, 1.0)
        )
        sags = np.linalg.norm((loaded - empty)[:, :3], axis=1)
        centres = [setup.payload_centre for setup in model.contents.setups]
        centre = next((tuple(each.tolist()) for each in centres if each is not None), None)
        is_shown = bool((arm.compliances[PAYLOAD, :, 2] > _CLEAR * deviations).any())
        joint_words = list(zip(robot.axis_names, words, strict=True))
        return cls(joint_words, rms(sags), sags.max(), centre, is_shown)

    def sentence(self) -> str:
        words = (
            f"A payload moves the tip by about {1e3 * self.sag:.2g} mm per kilogram, and at most "
            f"{1e3 * self.most_sag:.2g}."
        )
        if self.centre is None:
            return words
        place = ", ".join(f"{value:.3f}" for value in self.centre)
        return f"{words} The weight's centre was fitted at ({place}) m in the tip."


def _in_words(compliance: float, deviation: float, slides: bool) -> str:
    if compliance < _CLEAR * deviation or not compliance:
        return "not determined: the load hardly bears on it, or it is too stiff to tell"
    stiffness = float(f"{1 / compliance:.3g}")
    return f"{stiffness:,.0f} {'N/m' if slides else 'Nm/rad'}, within {deviation / compliance:.0%}"
