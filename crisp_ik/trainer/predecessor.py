"""Which of a model's set-ups some newly registered rows take the place of."""

from crisp_ik.errors import InputError
from crisp_ik.learning.hybrid.naming import label_of
from crisp_ik.learning.hybrid.placing import Placer
from crisp_ik.measurements.kind import Measurements
from crisp_ik.measurements.setup import FRAME, MARKER, Setup
from crisp_ik.model.cameras import camera_indices
from crisp_ik.model.contents import Contents
from crisp_ik.poses import pose_errors, to_poses
from crisp_ik.trainer.matching import readings_by_setup, with_the_lens_of
from crisp_ik.trainer.mistakes import as_one_miss

_CLEARLY_NEARER = 0.3  # of the move that the next camera would need
_LEAST_MOVE = 1e-3  # m; two cameras that would each move by less are a tie


def predecessor_of(contents: Contents, declared: Setup, rows: Measurements) -> int | None:
    """The index of that set-up. None if none is on the links that `declared` has.

    Raises:
        InputError: If the rows name no camera, and several could have taken them.
    """
    robot = contents.robot
    on_the_same_links = [
        index
        for index, setup in enumerate(contents.setups)
        if setup.carriers(robot) == declared.carriers(robot)
    ]
    role = rows.camera_role
    cameras = [
        index
        for index in camera_indices(contents).values()
        if index in on_the_same_links and contents.rows[index].camera_role == role
    ]
    if role and len(cameras) > 1 and not label_of(robot, rows, role).name:
        return _camera_that_took(contents, cameras, rows, role)

    def likeness(index: int) -> tuple[bool, ...]:
        setup = contents.setups[index]
        has_its_marker = label_of(robot, rows, MARKER).name == setup.marker
        has_its_camera = label_of(robot, rows, FRAME).name == setup.camera
        has_its_role = contents.rows[index].camera_role == role
        return (
            has_its_marker or (has_its_camera and bool(setup.camera)),
            has_its_role,
            index == contents.default_index,
        )

    return max(reversed(on_the_same_links), key=likeness, default=None)


def _camera_that_took(contents: Contents, cameras: list[int], rows: Measurements, role: str) -> int:
    """The one that the rows would move by far the least."""
    readings, _ = readings_by_setup(contents, cameras, rows)
    possible = {index for index, _ in readings} or set(cameras)
    if len(possible) == 1:
        return possible.pop()
    moves = sorted((_move_of(contents, index, rows, role), index) for index in possible)
    (least_move, nearest), (next_move, _) = moves[:2]
    if least_move < _CLEARLY_NEARER * next_move:
        return nearest
    names = [contents.setups[index].camera for index in sorted(possible)]
    raise InputError(
        f"these rows could be of the camera {' or '.join(names)}. Say which, as in "
        f"--{role} {names[0]}",
        argument=role,
    )


def _move_of(contents: Contents, index: int, rows: Measurements, role: str) -> float:
    """By how many metres a set-up's camera has moved, if it took the rows."""
    robot = contents.robot
    before = contents.setups[index]
    placer = Placer(robot, contents.limbs, with_the_lens_of(contents, index, rows), before)
    after = placer.place(keep_marker=False)
    old_pose, new_pose = (to_poses(each.end(robot, role).pose[None]) for each in (before, after))
    (move,) = as_one_miss(robot, *pose_errors(old_pose, new_pose))
    return max(float(move), _LEAST_MOVE)
