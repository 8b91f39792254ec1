"""MoveIt's /compute_ik and /compute_fk. Importing this needs moveit_msgs."""

from typing import Any

import numpy as np
from geometry_msgs.msg import PoseStamped
from moveit_msgs.msg import Constraints, MoveItErrorCodes, PositionIKRequest, RobotState
from moveit_msgs.srv import GetPositionFK, GetPositionIK
from std_msgs.msg import Header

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


class MoveItServices:
    def __init__(self, backend: Backend, logger: Any) -> None:
        self._backend, self._logger = backend, logger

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
        self._require_group(model, request.group_name)
        state = self._whole_state(model, request.robot_state)
        if request.avoid_collisions and request.robot_state.attached_collision_objects:
            raise Refusal(
                Code.COLLISION_CHECKING_UNAVAILABLE,
                "collisions of attached_collision_objects cannot be checked",
            )
        if len(request.pose_stamped_vector) > 1 or len(request.ik_link_names) > 1:
            raise InputError(
                "pose_stamped_vector and ik_link_names hold several targets, but this arm has "
                "one tip"
            )
        target = next(iter(request.pose_stamped_vector), request.pose_stamped)
        target.header = _with_model_frame(model, target.header)
        options = IKOptions(
            link=next(iter(request.ik_link_names), request.ik_link_name),
            avoid_collisions=request.avoid_collisions,
            timeout=min(seconds_of(request.timeout), MAX_REQUEST_SECONDS),
        )
        narrowed = _constrained(model, request.constraints, state)
        best = self._backend.solve(narrowed, target, request.robot_state.joint_state, options)[0][0]
        if not best.ok:
            code = Code.TIMED_OUT if best.status == Status.TIMED_OUT else Code.NO_IK_SOLUTION
            raise Refusal(code, f"the target {best.describe()}")
        state.update(zip(model.robot.joint_names, best.joints.tolist(), strict=True))
        solution = RobotState(
            multi_dof_joint_state=request.robot_state.multi_dof_joint_state,
            attached_collision_objects=request.robot_state.attached_collision_objects,
        )
        solution.joint_state.header = _with_model_frame(model, Header())
        solution.joint_state.name, solution.joint_state.position = list(state), list(state.values())
        return solution

    def _place(self, request: GetPositionFK.Request) -> list[PoseStamped]:
        """Links fixed to the tip get the whole model. The others get its geometry alone."""
        model, links = self._backend.model, request.fk_link_names
        robot, header = model.geometry, _with_model_frame(model, request.header)
        if not links:
            raise LinkError("fk_link_names is empty")
        require_at_most(len(links), MAX_REQUEST_POSES // 20, "links in the request")
        state = self._whole_state(model, request.robot_state)
        base_in_frame = np.linalg.inv(
            self._backend.frames.in_base(model, header.frame_id, header.stamp)
        )
        root_in_base = np.linalg.inv(robot.tree.link_in_root(robot.base, state))
        poses = []
        for link in links:
            if link in model.links:
                joints = [state[name] for name in robot.joint_names]
                in_base = to_matrices(model.forward(joints, frame=robot.base, link=link))
            elif link in robot.tree.links:
                in_base = root_in_base @ robot.tree.link_in_root(link, state)
            else:
                raise LinkError(
                    f"unknown link {link[:200]!r}; the URDF has {listed(robot.tree.links)}",
                    link=link,
                )
            poses.append(
                pose_message(to_poses(base_in_frame @ in_base), header.frame_id, header.stamp)
            )
        return poses

    def _whole_state(self, model: Model, state: RobotState) -> dict[str, float]:
        """The request's joints over the current ones: every joint of the URDF, fingers too."""
        virtual = state.multi_dof_joint_state
        for name, transform in zip(virtual.joint_names, virtual.transforms, strict=False):
            p, q = transform.translation, transform.rotation
            if any((p.x, p.y, p.z, q.x, q.y, q.z)):
                raise JointError(
                    f"multi_dof_joint_state moves {name!r}, but only a fixed base is supported",
                    joint=name,
                )
        given = named_positions(state.joint_state, model.robot, "robot_state")
        return model.robot.tree.complete(self._backend.arm.positions | given)

    def _require_group(self, model: Model, group: str) -> None:
        name = model.robot.tree.name
        groups = [
            word.strip()
            for word in (
                self._backend.parameters.groups or f"{name},{name}_arm,arm,manipulator"
            ).split(",")
        ]
        if group not in groups:
            raise Refusal(
                Code.INVALID_GROUP_NAME,
                f"unknown group {group[:200]!r}; the parameter `groups` allows {listed(groups)}",
            )

    def _report(self, error_code: MoveItErrorCodes, code: int, message: str) -> None:
        error_code.val = code
        if hasattr(error_code, "message"):
            error_code.message, error_code.source = message, "crisp_ik"
        elif code not in (Code.SUCCESS, Code.NO_IK_SOLUTION):
            # Humble's message has no room for text.
            self._logger.warning(message, throttle_duration_sec=1.0)


def _with_model_frame(model: Model, header: Header) -> Header:
    """To MoveIt, an empty frame is the URDF's root."""
    return Header(stamp=header.stamp, frame_id=header.frame_id or model.robot.root)


def _constrained(model: Model, constraints: Constraints, state: dict[str, float]) -> Model:
    for kind in ("position_constraints", "orientation_constraints", "visibility_constraints"):
        if getattr(constraints, kind):
            raise InputError(f"{kind} are not supported; joint_constraints are")
    if not constraints.joint_constraints:
        return model
    names, lower, upper = model.robot.joint_names, model.lower.copy(), model.upper.copy()
    for constraint in constraints.joint_constraints:
        name = constraint.joint_name
        low = constraint.position - constraint.tolerance_below
        high = constraint.position + constraint.tolerance_above
        if name in names:
            joint = names.index(name)
            lower[joint], upper[joint] = (
                np.maximum(lower[joint], low),
                np.minimum(upper[joint], high),
            )
        elif name not in state:
            raise InputError(f"a joint constraint names the unknown joint {name[:200]!r}")
        elif not low <= state[name] <= high:
            raise InputError(
                f"the constraint on {name} is not met, and IK does not move that joint"
            )
    try:
        return model.within(lower, upper)
    except JointError as error:
        raise InputError(f"joint_constraints: {error}") from error
