"""Adding up what hangs from each link of a chain, over a robot's whole tree."""

import math
from copy import copy

import numpy as np

from crisp_ik.arrays import Array
from crisp_ik.engine.checks import shaped
from crisp_ik.engine.forward.loads import FIRST_MASS, KINDS_OF_LOAD, PAYLOAD, load_count
from crisp_ik.engine.jit import IN_2D, OUT_1D, OUT_2D, address, clear, entry_point, inlined, stack
from crisp_ik.engine.rigid import (
    Transform,
    Vector,
    add_scaled,
    compose,
    read_transform,
    read_vector,
    relative,
    rotate,
    scale,
    unrotate,
    write_transform,
    write_vector,
)
from crisp_ik.errors import InputError
from crisp_ik.limits import MAX_TREE_JOINTS, require_at_most
from crisp_ik.poses import to_columns

# The columns of a moving frame's row. The frames come in order from the root, which is frame 0.
_PARENT, _SLIDES, _JOINT, _MULTIPLIER, _OFFSET, _CARRIER, _ORIGIN = range(7)
_MASSES = _ORIGIN + 12
_FRAME_SIZE = _MASSES + 4 * KINDS_OF_LOAD
_ALL_POSES = 12 * (MAX_TREE_JOINTS + 1)
# A place is a frame's number, and a pose in that frame.
_PLACE_SIZE = 13
_TOP, _HAND, _FIRST_LINK = range(3)
# A state has the payload's mass and centre, and then each free joint of the tree.
FIRST_POSITION = 4

Place = tuple[int, Array]


class Scales:
    """Turns states of the robot into the `LOADS` of one chain.

    Args:
        drives: For each moving frame: its parent, whether it slides, its joint, and the multiplier
            and the offset from that.
        origins: Each one's 4x4 pose in its parent.
        masses: For each one and each kind of load, the mass and the mass times its centre.
        links: Where the chain wants each link's load. Frame 0 stands for a link that bears none.
        top: Where it wants the direction of gravity.
        hand: Where the payload's centre is measured from.
        gravity: Its direction in the root.
        joint_count: How many free joints a state has.
    """

    def __init__(
        self,
        drives: Array,
        origins: Array,
        masses: Array,
        links: list[Place],
        top: Place,
        hand: Place,
        gravity: Array,
        joint_count: int,
    ) -> None:
        count = len(drives)
        require_at_most(count, MAX_TREE_JOINTS, "moving joints in the URDF")
        numbers = [frame for frame, _ in (top, hand, *links)]
        is_in_order = (drives[:, _PARENT] <= np.arange(count)).all()
        are_known = drives[:, _JOINT].max() < joint_count and max(numbers) <= count
        if not (is_in_order and are_known and drives[:, : _JOINT + 1].min() >= 0):
            raise InputError("the robot's frames do not form a tree")
        carriers = np.full(count + 1, -1)
        link_of_frame = {frame: link for link, (frame, _) in enumerate(links) if frame}
        for frame, parent in enumerate(drives[:, _PARENT].astype(int), 1):
            carriers[frame] = link_of_frame.get(frame, carriers[parent])
        parts = [drives, carriers[1:, None], to_columns(origins), masses.reshape(count, -1)]
        self._frames = shaped(np.hstack(parts), (count, _FRAME_SIZE), "the robot's frames")
        places = [[frame, *to_columns(pose)] for frame, pose in (top, hand, *links)]
        self._places = shaped(places, (None, _PLACE_SIZE), "the chain's links")
        self._gravity = shaped(gravity, (3,), "gravity")
        self.state_size = FIRST_POSITION + joint_count
        self.load_count = load_count(KINDS_OF_LOAD, len(links))

    def with_masses(self, masses: Array) -> "Scales":
        other = copy(self)
        other._frames = self._frames.copy()
        other._frames[:, _MASSES:] = masses.reshape(len(self._frames), -1)
        return other

    def loads(self, states: Array) -> Array:
        """For states (n, `state_size`): (n, `load_count`)."""
        states = shaped(states, (None, self.state_size), "the robot's states")
        loads = np.empty((len(states), self.load_count))
        _weigh_rows(self._frames, self._places, self._gravity, states, loads)
        return loads


@inlined
def _placed(poses: Array, place: Array) -> Transform:
    return compose(read_transform(poses, 12 * int(place[0])), read_transform(place, 1))


@inlined
def _add_mass(load: Array, pose: Transform, mass: float, mass_times_centre: Vector) -> None:
    """`pose` is that of the mass's frame in the load's."""
    moment = add_scaled(rotate(pose, mass_times_centre), pose[3], mass)
    load[0] += mass
    write_vector(load, 1, add_scaled(read_vector(load, 1), moment, 1.0))


@inlined
def _place_frame(poses: Array, number: int, frame: Array, state: Array) -> None:
    position = state[FIRST_POSITION + int(frame[_JOINT])] * frame[_MULTIPLIER] + frame[_OFFSET]
    parent = read_transform(poses, 12 * int(frame[_PARENT]))
    x, y, z, origin = compose(parent, read_transform(frame, _ORIGIN))
    if frame[_SLIDES]:
        origin = add_scaled(origin, z, position)
    else:
        sine = math.sin(position)
        cosine = math.cos(position)
        x, y = add_scaled(scale(x, cosine), y, sine), add_scaled(scale(y, cosine), x, -sine)
    write_transform(poses, 12 * number, (x, y, z, origin))


@entry_point(OUT_2D, OUT_2D, OUT_1D, IN_2D, OUT_2D, brief=True)
def _weigh_rows(frames: Array, places: Array, gravity: Array, states: Array, out: Array) -> None:
    axes = len(places) - _FIRST_LINK
    poses = stack(_ALL_POSES)
    clear(poses, 12)
    poses[0] = poses[4] = poses[8] = 1.0
    for row in range(len(states)):
        state = address(states, row * states.shape[1])
        loads = address(out, row * out.shape[1])
        clear(loads, out.shape[1])
        for number in range(1, len(frames) + 1):
            _place_frame(poses, number, address(frames, (number - 1) * _FRAME_SIZE), state)
        top = _placed(poses, address(places, _TOP * _PLACE_SIZE))
        write_vector(loads, 0, unrotate(top, read_vector(gravity, 0)))
        hand = address(places, _HAND * _PLACE_SIZE)
        for number in range(1, len(frames) + 1):
            frame = address(frames, (number - 1) * _FRAME_SIZE)
            link = int(frame[_CARRIER])
            if link < 0:
                continue
            carrier = _placed(poses, address(places, (_FIRST_LINK + link) * _PLACE_SIZE))
            pose = relative(carrier, read_transform(poses, 12 * number))
            for kind in range(KINDS_OF_LOAD):
                load = address(loads, FIRST_MASS + 4 * (kind * axes + link))
                own = address(frame, _MASSES + 4 * kind)
                _add_mass(load, pose, own[0], read_vector(own, 1))
                if kind == PAYLOAD and number == hand[0]:
                    held = relative(carrier, _placed(poses, hand))
                    _add_mass(load, held, state[0], scale(read_vector(state, 1), state[0]))
