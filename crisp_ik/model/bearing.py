"""A model under the load of the moment, for a node that asks all the time."""

from collections.abc import Callable, Mapping

from crisp_ik.description.payload import Payload
from crisp_ik.model.model import Model

_LEAST_MOVE = 2e-3  # rad or m; less of another branch's joint changes no answer that matters


class Bearing:
    """Safe to call from several threads.

    Args:
        model: With no load.
        positions: Gives the robot's joints by name, as last heard.
    """

    def __init__(self, model: Model, positions: Callable[[], Mapping[str, float]]) -> None:
        self.unloaded = model
        self._positions = positions
        self._side_joints = sorted(model.side_joints)
        self._last: tuple[Payload, Mapping[str, float], Model] = model.payload, {}, model

    def under(self, payload: Payload) -> Model:
        """The same object until the load changes. A joint that falls silent stays where it was."""
        held, known, view = self._last
        heard = self._positions() if self._side_joints else {}
        joints = {name: heard[name] for name in self._side_joints if name in heard}
        have_moved = any(
            name not in known or abs(position - known[name]) > _LEAST_MOVE
            for name, position in joints.items()
        )
        if not have_moved and (payload is held or payload == held):
            return view
        joints = {**known, **joints}
        view = self.unloaded.given(payload, joints)
        self._last = payload, joints, view
        return view
