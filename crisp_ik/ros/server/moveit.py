"""MoveIt's /compute_ik and /compute_fk. Importing this needs moveit_msgs."""

from functools import partial
from typing import Any

import numpy as np
from geometry_msgs.msg import PoseStamped
from moveit_msgs.msg import MoveItErrorCodes, PositionIKRequest, RobotState
from moveit_msgs.srv import GetPositionFK, GetPositionIK
from std_msgs.msg import Header

from crisp_ik.arrays import Array
from crisp_ik.description.tree import listed
from crisp_ik.engine.inverse.status import Status
from crisp_ik.errors import InputError, JointError, LinkError
from crisp_ik.limits import MAX_REQUEST_POSES, MAX_REQUEST_SECONDS, require_at_most
from crisp_ik.model import Model
from crisp_ik.msg import IKOptions
from crisp_ik.poses import to_matrices, to_poses
from crisp_ik.ros.codes import Code, Refusal, outcome_of
from crisp_ik.ros.messages import named_positions, pose_message, seconds_of
from crisp_ik.ros.server.backend import Backend
from crisp_ik.ros.server.constraints import PoseConstraints, within_joint_constraints
from crisp_ik.ros.server.planning_scene import moved_base
from crisp_ik.solving.clearance import Clearance


class MoveItServices:
    def __init__(self, backend: Backend, logger: Any) -> None:
        self._backend = backend
        self._logger = logger

    def compute_ik(
        self, request: GetPositionIK.Request, response: GetPositionIK.Response
    ) -> GetPositionIK.Response:
        try:
            response.solution = self._solve(request.ik_request)
            self._report(response.error_code, Code.SUCCESS, "the target is solved")
        except Exception as error:
            self._report(response.error_code, *outcome_of(error))
        return response

    def compute_fk(
        self, request: GetPositionFK.Request, response: GetPositionFK.Response
    ) -> GetPositionFK.Response:
        try:
            response.pose_stamped = self._place(request)
            response.fk_link_names = request.fk_link_names
            self._report(response.error_code, Code.SUCCESS, "the links are placed")
        except Exception as error:
            self._report(response.error_code, *outcome_of(error))
        return response

    def _solve(self, request: PositionIKRequest) -> RobotState:
        model = self._backend.model
        group_tip = self._tip_of_group(model, request.group_name)
        state = self._whole_state(model, request.robot_state)
        if len(request.pose_stamped_vector) > 1 or len(request.ik_link_names) > 1:
            raise InputError(
                "pose_stamped_vector and ik_link_names hold several targets, but this arm has "
                "one tip"
            )
        target = next(iter(request.pose_stamped_vector), request.pose_stamped)
        target.header = _with_model_frame(model, target.header)
        options = IKOptions(
            link=next(iter(request.ik_link_names), request.ik_link_name) or group_tip,
            avoid_collisions=request.avoid_collisions,
            timeout=min(seconds_of(request.timeout), MAX_REQUEST_SECONDS),
        )
        narrowed = within_joint_constraints(model, request.constraints, state)
        constraints = PoseConstraints(request.constraints, partial(self._link_pose, model, state))
        seed = request.robot_state.joint_state
        is_clear = self._backend.collision_check(model, options, seed, request.robot_state)

        def is_valid(joints: Array) -> bool:
            return constraints.broken(joints) is None and (is_clear is None or is_clear(joints))

        veto = is_valid if constraints else is_clear
        (best,), _, _ = self._backend.solve(narrowed, target, seed, options, veto)
        if not best.ok:
            code = Code.TIMED_OUT if best.status == Status.TIMED_OUT else Code.NO_IK_SOLUTION
            reason = best.describe()
            if constraints and best.status == Status.IN_COLLISION:
                contact = is_clear and Clearance(is_clear).at(best.joints)
                if contact:
                    reason += contact
                else:
                    reason = f"breaks {constraints.broken(best.joints)}"
            raise Refusal(code, f"the target {reason}")
        state = _with_joints(model, state, best.joints)
        solution = RobotState(
            multi_dof_joint_state=request.robot_state.multi_dof_joint_state,
            attached_collision_objects=request.robot_state.attached_collision_objects,
        )
        solution.joint_state.header = _with_model_frame(model, Header())
        solution.joint_state.name = list(state)
        solution.joint_state.position = list(state.values())
        return solution

    def _place(self, request: GetPositionFK.Request) -> list[PoseStamped]:
        model = self._backend.model
        links = request.fk_link_names
        if not links:
            raise LinkError("fk_link_names is empty")
        require_at_most(len(links), MAX_REQUEST_POSES // 20, "links in the request")
        state = self._whole_state(model, request.robot_state)
        header = _with_model_frame(model, request.header)
        joints = np.array([state[name] for name in model.robot.joint_names])
        poses = (to_poses(self._link_pose(model, state, link, header, joints)) for link in links)
        return [pose_message(pose, header.frame_id, header.stamp) for pose in poses]

    def _link_pose(
        self, model: Model, state: dict[str, float], link: str, header: Header, joints: Array
    ) -> Array:
        """Links fixed to the tip get the whole model. The others get its geometry alone."""
        robot = model.geometry
        if link in model.links:
            in_base = to_matrices(model.forward(joints, frame=robot.base, link=link))
        elif link in robot.tree.links:
            state = _with_joints(model, state, joints)
            root_in_base = np.linalg.inv(robot.tree.link_in_root(robot.base, state))
            in_base = root_in_base @ robot.tree.link_in_root(link, state)
        else:
            raise LinkError(
                f"unknown link {link[:200]!r}; the URDF has {listed(robot.tree.links)}", link=link
            )
        frame = self._backend.frames.in_base(model, header.frame_id or robot.root, header.stamp)
        return np.linalg.inv(frame) @ in_base

    def _whole_state(self, model: Model, state: RobotState) -> dict[str, float]:
        """The request's joints over the current ones: every joint of the URDF, fingers too."""
        name = moved_base(state.multi_dof_joint_state)
        if name:
            raise JointError(
                f"multi_dof_joint_state moves {name!r}, but only a fixed base is supported",
                joint=name,
            )
        given = named_positions(state.joint_state, model.robot, "robot_state")
        return model.robot.tree.complete(self._backend.arm.positions | given)

    def _tip_of_group(self, model: Model, group: str) -> str:
        """The link that an empty ik_link_name means."""
        robot = model.robot
        name = model.robot.tree.name
        if robot.semantics is not None:
            tips = {}
            for each, (base, tip) in robot.semantics.groups.items():
                moving = [joint for joint in robot.tree.path(tip, base) if joint.kind != "fixed"]
                if moving == robot.axes:
                    tips[each] = tip
            if group not in tips:
                raise Refusal(
                    Code.INVALID_GROUP_NAME,
                    f"{group[:200]!r} is not one of the SRDF's groups for this chain: "
                    f"{listed(tips) or 'none'}",
                )
            return tips[group]
        allowed = self._backend.parameters.groups or f"{name},{name}_arm,arm,manipulator"
        groups = [word.strip() for word in allowed.split(",")]
        if group not in groups:
            raise Refusal(
                Code.INVALID_GROUP_NAME,
                f"unknown group {group[:200]!r}; the parameter `groups` allows {listed(groups)}",
            )
        return robot.tip

    def _report(self, error_code: MoveItErrorCodes, code: int, message: str) -> None:
        error_code.val = code
        if hasattr(error_code, "message"):
            error_code.message = message
            error_code.source = "crisp_ik"
        elif code not in (Code.SUCCESS, Code.NO_IK_SOLUTION):
            # Humble's message has no room for text.
            self._logger.warning(message, throttle_duration_sec=1.0)


def _with_model_frame(model: Model, header: Header) -> Header:
    """To MoveIt, an empty frame is the URDF's root."""
    return Header(stamp=header.stamp, frame_id=header.frame_id or model.robot.root)


def _with_joints(model: Model, state: dict[str, float], joints: Array) -> dict[str, float]:
    """Mimic joints follow."""
    return model.robot.tree.complete(
        state | dict(zip(model.robot.joint_names, joints.tolist(), strict=True))
    )
