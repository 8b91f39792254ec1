"""From a FollowPath goal to a checked motion. This is slow work, for a worker thread."""

import math
from itertools import groupby

import numpy as np

from crisp_ik import limits
from crisp_ik.action import FollowPath
from crisp_ik.arrays import Array, require_positive
from crisp_ik.errors import InputError
from crisp_ik.motion.planning.planner import Motion
from crisp_ik.poses import as_poses
from crisp_ik.ros.server.backend import Backend
from crisp_ik.solving.options import Options


class PathRequest:
    """Making one checks the goal, so that a malformed goal never disturbs a running one."""

    def __init__(self, backend: Backend, goal: FollowPath.Goal) -> None:
        model = backend.model
        parameters = backend.parameters
        self.model = model
        self.parameters = parameters
        self.plan_only = goal.plan_only
        if not goal.path.poses:
            raise InputError("the path is empty: it has no poses")
        limits.require_at_most(len(goal.path.poses), limits.MAX_REQUEST_POSES, "poses in the path")
        if len(goal.start.position) and not goal.plan_only:
            raise InputError("`start` is for plan_only; a motion starts where the arm is")
        parts = []
        for _, group in groupby(goal.path.poses, lambda pose: pose.header.frame_id):
            run = list(group)
            header = run[0].header if run[0].header.frame_id else goal.path.header
            poses = [stamped.pose for stamped in run]
            parts.append(backend.targets(model, header, poses, goal.options))
        self.targets = as_poses(np.concatenate(parts))
        self.start = backend.seed(model, goal.start, "start") if len(goal.start.position) else None
        self.limits = parameters.motion_limits(model.robot)
        self._options = backend.options(model, goal.options, limits.MAX_REQUEST_SECONDS)
        self.link = self._options["link"]
        # Both are called only for their checks: of the tolerances, and of the link.
        Options(**self._options)
        model.forward(model.robot.middle, link=self.link)
        for name, default in (
            ("tip_speed", parameters.tip_speed or math.inf),
            ("line_tolerance", parameters.line_tolerance),
            ("max_swing", parameters.max_swing or math.inf),
        ):
            if getattr(goal, name):
                require_positive(getattr(goal, name), name)
            self._options[name] = getattr(goal, name) or default
        step = goal.options.max_step
        if step:
            require_positive(step, "max_step")
            self._options["max_swing"] = min(self._options["max_swing"], step)
        self._is_clear = backend.collision_check(model, goal.options)

    def plan(self, start: Array | None) -> Motion:
        return self.model.plan(
            self.targets,
            start,
            velocity=self.limits.velocity,
            acceleration=self.limits.acceleration,
            is_clear=self._is_clear,
            **self._options,
        )
