"""A relayed arm's corrector: for its model, its planner's URDF and the load of the moment."""

from collections.abc import Callable, Mapping, Sequence
from functools import lru_cache

from crisp_ik.description.payload import Payload
from crisp_ik.description.robot import Robot
from crisp_ik.description.tree import Tree
from crisp_ik.errors import InputError, StaleStateError
from crisp_ik.model import Model
from crisp_ik.model.bearing import Bearing
from crisp_ik.model.kinematics import compiled_form
from crisp_ik.motion.relaying.correcting import BranchCorrector, Corrector
from crisp_ik.solving.correction import Correction, leaving_trunk, under_load

Positions = Callable[[], Mapping[str, float]]


class Correctors:
    """Making one takes long, and asking it takes microseconds.

    Args:
        model: With no load.
        trunk: Its first joints, which another arm shares.
        planners_urdf: Empty for the model's own.
        enabled: False leaves the joints as they are.
        max_correction: In radians or metres.
        positions: Gives the joints that have been heard of lately, by name.

    Attributes:
        latest: The last that was asked for. At first it has no load.
        loaded: The model under that load.

    Raises:
        InputError: If the URDF is of another arm, or the model has no smooth correction.
    """

    def __init__(
        self,
        model: Model,
        trunk: tuple[str, ...],
        planners_urdf: str,
        enabled: bool,
        max_correction: float,
        positions: Positions,
    ) -> None:
        tuned = _tuned(correction_of(model, planners_urdf), len(trunk))
        self._tuned = tuned if enabled else tuned.switched_off()
        self._bearing = Bearing(model, positions)
        self._positions = positions
        self._max_correction = max_correction
        self._trunk = dict(zip(trunk, model.robot.middle.tolist(), strict=False))
        self.loaded = model
        self.latest = self._made()

    def under(self, payload: Payload) -> Corrector:
        """The same object until the load or the trunk changes.

        Raises:
            StaleStateError: If it is not known where the trunk stands.
        """
        loaded = self._bearing.under(payload)
        trunk = self._trunk_now()
        if loaded is not self.loaded or trunk != self._trunk:
            self.loaded = loaded
            self._trunk = trunk
            self.latest = self._made()
        return self.latest

    def _trunk_now(self) -> dict[str, float]:
        heard = self._positions() if self._trunk else {}
        for name in self._trunk:
            if name not in heard:
                raise StaleStateError(f"no recent joint state gives {name}, which carries the arm")
        return {name: heard[name] for name in self._trunk}

    def _made(self) -> Corrector:
        model = self.loaded
        real, _ = compiled_form(model, model.robot.base, model.robot.tip)
        correction = under_load(self._tuned, real)
        if self._trunk:
            return BranchCorrector.at(model, correction, self._max_correction, self._trunk)
        return Corrector.of(model, correction, self._max_correction)


def trunks_of(models: Sequence[Model]) -> list[tuple[str, ...]]:
    """For each arm, the joints that it shares with another.

    Raises:
        InputError: If those are all its joints, or not its first ones.
    """
    chains = [model.robot.joint_names for model in models]
    named = [name for chain in chains for name in chain]
    trunks = [tuple(name for name in chain if named.count(name) > 1) for chain in chains]
    for chain, trunk in zip(chains, trunks, strict=True):
        if trunk == chain or trunk != chain[: len(trunk)]:
            raise InputError(
                f"two of the models share a joint, {trunk[-1]}; each arm must end in joints of "
                "its own"
            )
    return trunks


@lru_cache(maxsize=8)
def correction_of(model: Model, planners_urdf: str) -> Correction:
    """Raises an `InputError` for a description of another arm."""
    if not planners_urdf:
        return model.correction
    last_joint = model.robot.axes[-1].name
    return model.correction_for(Robot(planners_urdf, Tree(planners_urdf).joints[last_joint].child))


_tuned = lru_cache(maxsize=8)(leaving_trunk)
