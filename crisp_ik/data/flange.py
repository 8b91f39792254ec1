"""The joints of a table that may have only the controller's flange poses, as in hand-eye sets."""

from collections.abc import Sequence

import numpy as np

from crisp_ik.arrays import Array
from crisp_ik.data.header import joint_quantity
from crisp_ik.data.reader import Reader
from crisp_ik.data.states import StateColumns, payload_columns, payloads_in
from crisp_ik.description.robot import Robot
from crisp_ik.description.tree import listed
from crisp_ik.errors import DataError, FrameError
from crisp_ik.model import Model
from crisp_ik.poses import as_poses, transform_poses

_ASSUMED_BRANCH = (
    "the table has flange poses and no joints, so it was assumed that the arm stayed on one "
    "branch. The mount and the lens hold in any case, but the arm's own errors only if that is true"
)
UNKNOWN_JOINTS = (
    "the table has flange poses and no joints, and those of an arm with over six do not follow "
    "from them. So only the mount and the frames are learned"
)
# ROS-Industrial's name for the frame in which an arm's controller gives poses.
_CONTROLLERS_FRAME = "base"


def has_only_flange_poses(reader: Reader) -> bool:
    joints = [*reader.joint_quantities, *map(joint_quantity, reader.other_joints)]
    return reader.header.has("x") and not any(map(reader.header.has, joints))


def notes_on_flange(reader: Reader, robot: Robot) -> list[str]:
    """What `read_arm` assumes."""
    if not has_only_flange_poses(reader):
        return []
    notes = [assumption_on(robot)]
    frame = _frame_of(reader, robot)
    if frame != robot.base:
        notes.append(f"the flange's poses were taken to be in the controller's frame, {frame}")
    elif not reader.format.flange_frame and _has_a_controllers_frame(robot):
        notes.append(
            f"the flange's poses were taken to be in {robot.base}. If they come from the arm's "
            f"controller, give --flange-frame {_CONTROLLERS_FRAME}"
        )
    return notes


def assumption_on(robot: Robot) -> str:
    return UNKNOWN_JOINTS if robot.dof > 6 else _ASSUMED_BRANCH


def read_arm(reader: Reader, robot: Robot) -> Array:
    """The joints of each row."""
    if has_only_flange_poses(reader):
        reader.read(reader.pose_quantities())
        return _joints_of_flanges(reader, robot)
    reader.read(reader.joint_quantities)
    return reader.joints(robot)


def read_states(
    reader: Reader,
    columns: StateColumns,
    robot: Robot,
    also: Sequence[str] = (),
    optional: Sequence[Sequence[str]] = (),
) -> Array:
    """The state of each row. The quantities in `also` are read too, for the caller to ask for."""
    optional = [*optional, *columns.optional]
    if not has_only_flange_poses(reader):
        reader.read([*columns.quantities, *also], optional)
        return columns.read()
    reader.read([*reader.pose_quantities(), *payload_columns(reader), *also], optional)
    return np.column_stack([_joints_of_flanges(reader, robot), payloads_in(reader)])


def _joints_of_flanges(reader: Reader, robot: Robot) -> Array:
    poses = reader.poses()
    path = reader.path
    if poses.shape[1] == 3:
        raise DataError(
            f"{path} has no joints, and they follow only from whole poses; record the joints",
            path=path,
        )
    frame = _frame_of(reader, robot)
    joints = joints_for(robot, poses, frame)
    reader.refuse_any(reader.lines[np.isnan(joints[:, 0])], out_of_reach(robot, frame))
    return joints


def joints_for(robot: Robot, poses: Array, frame: str) -> Array:
    """NaN for a pose that has no solution."""
    frames = robot.tree.fixed_to(robot.base)
    if frame not in frames:
        raise FrameError(f"--flange-frame is one of {listed(frames)}, not {frame!r}", frame=frame)
    in_base = transform_poses(frames[frame], as_poses(poses))
    distinct, numbers = np.unique(in_base, axis=0, return_inverse=True)
    return _along_one_branch(Model.nominal(robot), distinct)[numbers.ravel()]


def out_of_reach(robot: Robot, frame: str) -> str:
    return (
        f"{robot.tip} cannot reach this pose in {frame}; check --tip, --flange-frame and the units"
    )


def _frame_of(reader: Reader, robot: Robot) -> str:
    """A maker's own columns come from its controller."""
    if reader.format.flange_frame:
        return reader.format.flange_frame
    is_a_makers = reader.layout is not None and reader.layout.is_a_controllers
    return _CONTROLLERS_FRAME if is_a_makers and _has_a_controllers_frame(robot) else robot.base


def _has_a_controllers_frame(robot: Robot) -> bool:
    pose = robot.tree.fixed_to(robot.base).get(_CONTROLLERS_FRAME)
    return pose is not None and not np.allclose(pose, np.eye(4))


def _along_one_branch(model: Model, poses: Array) -> Array:
    """NaN for a pose that has no solution.

    Each branch of the first pose is followed to the others. The one that reaches them with the
    least travel is taken, and among equals the one nearest to the arm's home.
    """
    home = model.robot.home
    branches = [each.joints[each.ok] for each in model.solve_all_many(poses, home)]
    missing = np.full(model.robot.dof, np.nan)
    best_cost = np.inf
    best = np.tile(missing, (len(poses), 1))
    for start in next(filter(len, branches), ()):
        joints = np.array([_nearest(own, start) if len(own) else missing for own in branches])
        travel = np.nanmean(_distances(joints, start))
        cost = travel + 0.2 * _distances(start[None], home)[0]
        if cost < best_cost:
            best_cost = cost
            best = joints
    return best


def _nearest(candidates: Array, joints: Array) -> Array:
    return candidates[np.argmin(_distances(candidates, joints))]


def _distances(candidates: Array, joints: Array) -> Array:
    # The last joint turns freely between pictures, and does not tell the branch.
    apart = (candidates - joints + np.pi) % (2 * np.pi) - np.pi
    return np.abs(apart[:, :-1]).sum(axis=1)
