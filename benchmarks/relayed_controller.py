"""The modelled controller behind a relay."""

from collections.abc import Callable, Mapping

import numpy as np

from benchmarks.modelled_controller import ModelledController
from crisp_ik.arrays import Array
from crisp_ik.model import Model
from crisp_ik.motion.relaying.correcting import Corrector
from crisp_ik.motion.relaying.goal import RelayedGoal
from crisp_ik.motion.relaying.relay import Relay, Settings
from crisp_ik.motion.relaying.request import Request

_WATCH_PERIOD = 0.1  # s


class RelayedController(ModelledController):
    """`others` are the controller's joints outside the model, and where they start."""

    def __init__(
        self,
        model: Model,
        joints: Array,
        settings: Settings | None = None,
        others: Mapping[str, float] | None = None,
    ) -> None:
        self.robot = robot = model.robot
        self._others = dict(others or {})
        continuous = np.append(robot.continuous, [False] * len(self._others)).astype(bool)
        start = np.append(joints, list(self._others.values()))
        super().__init__((*robot.joint_names, *self._others), continuous, start)
        settings = settings or Settings()
        corrector = Corrector.of(model, model.correction, settings.max_correction)
        self.relay = Relay(corrector, settings, lambda: self.time)
        self.relay.other_joints = lambda: self._others
        self.hear = self._pass_on
        self._watch()
        self.run(0.1)

    @property
    def planners_joints(self) -> Array:
        dof = self.robot.dof
        planned = self.relay.corrector.correction.to_planned(self.reported[:dof])
        return np.append(planned, self.reported[dof:])

    def ask(self, request: Request) -> None:
        """As a planner does, on the relay's topic."""
        command = self.relay.trajectory(lambda: request, self, False).command
        if command is not None:
            self.publish(command)

    def ask_goal(self, request: Request, obstacle: Callable[[], str] = str) -> RelayedGoal:
        """As a planner does, by the relay's action."""
        goal = RelayedGoal(
            self.relay, lambda: request, self, self.send_goal, obstacle, lambda: self.time
        )

        def update() -> None:
            goal.update()
            if goal.outcome is None:
                self.after(0.01, update)

        self.after(0.01, update)
        return goal

    def _pass_on(self, joints: Array, stamp: float, _velocity: Array | None) -> None:
        dof = self.robot.dof
        self._others = dict(zip(self.joint_names[dof:], joints[dof:], strict=True))
        self.relay.hear(joints[:dof], stamp)

    def _watch(self) -> None:
        self.relay.update()
        self.after(_WATCH_PERIOD, self._watch)
