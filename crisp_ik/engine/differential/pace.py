"""The next stride: as near to the aim as the limits allow, with room left to brake."""

import math

from crisp_ik.arrays import Array
from crisp_ik.engine.differential.descent import WALLS
from crisp_ik.engine.differential.layout import (
    AIMS_LAST_STRIDE,
    AIMS_STRIDE,
    ARM_LENGTH,
    HIGHEST,
    JOINTS,
    LAST_AIM,
    LONGEST_STRIDE,
    LOWEST,
    MOST_CHANGE,
    PERIOD,
    POSITION,
    ROUGHNESS,
    STRIDE,
    TIPS,
    WALL,
    Limit,
)
from crisp_ik.engine.differential.quadratic import SQUARE, least_behind_walls, room_after
from crisp_ik.engine.differential.tips import fill_metric
from crisp_ik.engine.jit import address, compiled, copy, inlined, keep_scalar, stack
from crisp_ik.engine.rigid import ZERO, add_scaled, dot, norm, read_vector
from crisp_ik.limits import MAX_JOINTS

_VELOCITY = Limit.VELOCITY.value
_ACCELERATION = Limit.ACCELERATION.value
_JOINT_LIMIT = Limit.JOINT_LIMIT.value
_OBSTACLE = Limit.OBSTACLE.value
# Shares of the acceleration limit that are counted on for braking: for a joint limit, for a stop
# along a straight line, to arrive at the aim, and for a wall.
_FOR_A_LIMIT = 0.999
_FOR_A_STOP = 0.99
_FOR_THE_AIM = 0.7
_FOR_A_WALL = 0.15
_ROUGHNESS_TIME = 0.15  # s
_MOST_ROUGHNESS = 3.0
# Where limits bind, a stride is judged by the tips' motion. A radian of a tip's turn, and one of a
# joint's own, count as these shares of the arm's length.
_TURN_WEIGHT = 0.1
_JOINT_WEIGHT = 0.1


@inlined
def stoppable_stride(room: float, most_change: float) -> float:
    """The longest stride that leaves enough of `room` to brake in."""
    if not room < math.inf:
        return math.inf
    if room <= most_change:
        return max(room, 0.0)
    further_strides = math.floor(0.5 * (math.sqrt(1.0 + 8.0 * room / most_change) - 1.0))
    return room / (further_strides + 1.0) + 0.5 * further_strides * most_change


@inlined
def _fill_box(rig: Array, memory: Array, low: Array, high: Array) -> None:
    """The strides that keep every limit, now and while braking. The box is never empty."""
    for joint in range(int(rig[JOINTS])):
        position = memory[POSITION + joint]
        stride = memory[STRIDE + joint]
        change = rig[MOST_CHANGE + joint]
        longest = rig[LONGEST_STRIDE + joint]
        up = stoppable_stride(rig[HIGHEST + joint] - position, _FOR_A_LIMIT * change)
        down = stoppable_stride(position - rig[LOWEST + joint], _FOR_A_LIMIT * change)
        high[joint] = min(max(min(up, longest), stride - change), stride + change)
        low[joint] = min(max(-min(down, longest), stride - change), high[joint])


@inlined
def _watch_the_aim(rig: Array, memory: Array, aim: Array, longest_stride: float) -> float:
    """Estimate the aim's own stride. Returns how far the newest aim is to be trusted, up to 1.

    An aim that the arm could follow is taken as it is, so it is followed with no lag. A rougher
    one is smoothed, since chasing noise would use up all the acceleration.
    """
    count = int(rig[JOINTS])
    longest = 1e-300
    for joint in range(count):
        longest = max(longest, abs(aim[joint] - memory[LAST_AIM + joint]))
    explained = min(longest_stride / longest, 1.0)
    excess = 0.0
    for joint in range(count):
        stride = explained * (aim[joint] - memory[LAST_AIM + joint])
        change = abs(stride - memory[AIMS_LAST_STRIDE + joint])
        excess = max(excess, change / rig[MOST_CHANGE + joint] - 1.0)
        memory[AIMS_LAST_STRIDE + joint] = stride
        memory[LAST_AIM + joint] = aim[joint]
    share = min(rig[PERIOD] / _ROUGHNESS_TIME, 1.0)
    roughness = memory[ROUGHNESS] + share * (min(excess, _MOST_ROUGHNESS) - memory[ROUGHNESS])
    memory[ROUGHNESS] = roughness if roughness > 0.02 else 0.0
    trust = 1.0 / (1.0 + memory[ROUGHNESS])
    for joint in range(count):
        most = rig[MOST_CHANGE + joint]
        longest = rig[LONGEST_STRIDE + joint]
        change = trust * (memory[AIMS_LAST_STRIDE + joint] - memory[AIMS_STRIDE + joint])
        stride = memory[AIMS_STRIDE + joint] + min(max(change, -most), most)
        memory[AIMS_STRIDE + joint] = min(max(stride, -longest), longest) * (longest_stride > 0.0)
    return trust


@inlined
def _fill_wanted(
    rig: Array, memory: Array, aim: Array, trust: float, wanted: Array
) -> tuple[float, int]:
    """The aim's own stride, and as much of the gap as can be closed without overshooting.

    Returns that share of the gap, and what limited it.
    """
    count = int(rig[JOINTS])
    share = trust
    limited_by = _ACCELERATION if trust < 1.0 else 0
    for joint in range(count):
        along = memory[AIMS_STRIDE + joint]
        wanted[joint] = aim[joint] - memory[POSITION + joint] - along
        gap = abs(wanted[joint])
        by_braking = stoppable_stride(gap, _FOR_THE_AIM * rig[MOST_CHANGE + joint])
        by_speed = rig[LONGEST_STRIDE + joint] + abs(along)
        if min(by_braking, by_speed) < share * gap:
            share = min(by_braking, by_speed) / gap
            limited_by = _ACCELERATION if by_braking < by_speed else _VELOCITY
    for joint in range(count):
        wanted[joint] = memory[AIMS_STRIDE + joint] + share * wanted[joint]
    return share, limited_by


@inlined
def _fill_speed_walls(rig: Array, walls: Array, wall_count: int, out: Array) -> None:
    """The same walls, as near as a stride may go toward them."""
    copy(walls, out, WALL * wall_count)
    for index in range(wall_count):
        wall = address(out, WALL * index)
        most_change = 1e-300
        for joint in range(int(rig[JOINTS])):
            most_change += abs(wall[1 + joint]) * rig[MOST_CHANGE + joint]
        wall[0] = stoppable_stride(wall[0], _FOR_A_WALL * most_change)


@inlined
def _binding_limits(rig: Array, memory: Array, wanted: Array, low: Array, high: Array) -> int:
    limited_by = 0
    for joint in range(int(rig[JOINTS])):
        allowed = min(max(wanted[joint], low[joint]), high[joint])
        if allowed == wanted[joint]:
            continue
        sign = math.copysign(1.0, wanted[joint] - allowed)
        if sign * allowed >= rig[LONGEST_STRIDE + joint]:
            limited_by |= _VELOCITY
        elif sign * (allowed - memory[STRIDE + joint]) >= 0.9999 * rig[MOST_CHANGE + joint]:
            limited_by |= _ACCELERATION
        else:
            limited_by |= _JOINT_LIMIT
    return limited_by


@inlined
def _add_position_first(
    rig: Array, memory: Array, columns: Array, aim: Array, wanted: Array, pull: Array
) -> None:
    """Have each tip close more of its distance than `wanted` does, if it can still brake."""
    count = int(rig[JOINTS])
    for tip in range(int(rig[TIPS])):
        of_tip = address(columns, 6 * count * tip)
        left = ZERO
        most_change = 0.0
        for joint in range(count):
            lever = read_vector(of_tip, 6 * joint)
            left = add_scaled(left, lever, aim[joint] - memory[POSITION + joint] - wanted[joint])
            most_change = max(most_change, norm(lever) * rig[MOST_CHANGE + joint])
        share = min(most_change / (norm(left) + 1e-300), 1.0) ** 2
        for joint in range(count):
            pull[joint] += share * dot(read_vector(of_tip, 6 * joint), left)


@compiled
def fill_stride(
    rig: Array,
    memory: Array,
    aim: Array,
    aims_longest_stride: float,
    columns: Array,
    walls: Array,
    wall_count: int,
    stride: Array,
) -> int:
    """Returns what limited it. An aim that moved by over `aims_longest_stride` has jumped."""
    keep_scalar()
    count = int(rig[JOINTS])
    low = stack(MAX_JOINTS)
    high = stack(MAX_JOINTS)
    speed_walls = stack(WALLS)
    trust = _watch_the_aim(rig, memory, aim, aims_longest_stride)
    share, limited_by = _fill_wanted(rig, memory, aim, trust, stride)
    _fill_box(rig, memory, low, high)
    _fill_speed_walls(rig, walls, wall_count, speed_walls)
    binding = _binding_limits(rig, memory, stride, low, high)
    for index in range(wall_count):
        if room_after(count, address(speed_walls, WALL * index), stride) < 0.0:
            binding |= _OBSTACLE
    if not binding and share == 1.0:
        return limited_by

    # The joints that can still move make up for those that cannot.
    matrix = stack(SQUARE)
    pull = stack(MAX_JOINTS)
    fill_metric(rig, columns, _TURN_WEIGHT * rig[ARM_LENGTH], matrix)
    for i in range(count):
        matrix[count * i + i] += (_JOINT_WEIGHT * rig[ARM_LENGTH]) ** 2
        pull[i] = 0.0
    for i in range(count):
        pull[i] += matrix[count * i + i] * stride[i]
        for j in range(i):
            pull[i] += matrix[count * i + j] * stride[j]
            pull[j] += matrix[count * i + j] * stride[i]
    _add_position_first(rig, memory, columns, aim, stride, pull)
    least_behind_walls(count, matrix, pull, low, high, speed_walls, wall_count, stride)
    return limited_by | binding


@inlined
def _periods_to_stop(rig: Array, stride: Array) -> float:
    periods = 1.0
    for joint in range(int(rig[JOINTS])):
        periods = max(periods, abs(stride[joint]) / (_FOR_A_STOP * rig[MOST_CHANGE + joint]))
    return periods


@inlined
def braking_strides(rig: Array, stride: Array) -> float:
    """How far `fill_braking_stride` would still take the arm, as a multiple of `stride`."""
    periods = _periods_to_stop(rig, stride)
    whole = math.floor(periods)
    return whole - whole * (whole + 1.0) / (2.0 * periods)


@compiled
def fill_braking_stride(rig: Array, memory: Array, stride: Array) -> None:
    """Along a straight line in joint space, unless a joint must stop sooner for its limit."""
    keep_scalar()
    low = stack(MAX_JOINTS)
    high = stack(MAX_JOINTS)
    _fill_box(rig, memory, low, high)
    kept = 1.0 - 1.0 / _periods_to_stop(rig, address(memory, STRIDE))
    for joint in range(int(rig[JOINTS])):
        stride[joint] = min(max(kept * memory[STRIDE + joint], low[joint]), high[joint])
