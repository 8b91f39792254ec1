"""Rows from a stream of joints and a stream of measurements, each on its own times."""

import numpy as np

from crisp_ik.arrays import Array
from crisp_ik.data.stillness import STILL_MOTION, still_spans, typical_pose

_FEWEST_IN_A_STREAM = 5  # readings at a typical stop


def rows_at_stops(
    joint_times: Array, joints: Array, times: Array, measured: Array, is_pose: bool = True
) -> tuple[Array, Array]:
    """One row for each stop of the arm at which something was measured. Times must be sorted."""
    rows = []
    for span in still_spans(joint_times, joints):
        readings = joints[slice(*np.searchsorted(joint_times, span))]
        own = measured[slice(*np.searchsorted(times, span))]
        if len(readings) and len(own):
            typical = typical_pose(own) if is_pose else _median_of_seen(own)
            rows.append(np.append(readings.mean(axis=0), typical))
    table = np.reshape(rows, (len(rows), joints.shape[1] + measured.shape[1]))
    return table[:, : joints.shape[1]], table[:, joints.shape[1] :]


def joined_by_time(
    joint_times: Array, joints: Array, times: Array, measured: Array, is_pose: bool
) -> tuple[Array, Array]:
    """Stops, if the joints are a stream.

    If each is a stop already, the measurement nearest in time.
    """
    first, second = np.argsort(joint_times, kind="stable"), np.argsort(times, kind="stable")
    joint_times = joint_times[first]
    joints = joints[first]
    times = times[second]
    measured = measured[second]
    resting = np.abs(np.diff(joints, axis=0)).max(axis=1, initial=0) <= STILL_MOTION
    stops = len(still_spans(joint_times, joints))
    if stops and resting.sum() >= _FEWEST_IN_A_STREAM * stops:
        return rows_at_stops(joint_times, joints, times, measured, is_pose)
    nearest = _nearest(times, joint_times)
    back = _nearest(joint_times, times)
    usual_gap = np.median(np.diff(joint_times)) if len(joints) > 1 else np.inf
    are_mutual = back[nearest] == np.arange(len(joints))
    paired = are_mutual & (np.abs(times[nearest] - joint_times) < usual_gap / 2)
    return joints[paired], measured[nearest[paired]]


def _median_of_seen(rows: Array) -> Array:
    return np.ma.median(np.ma.masked_invalid(rows), axis=0).filled(np.nan)


def _nearest(times: Array, wanted: Array) -> Array:
    return np.searchsorted((times[1:] + times[:-1]) / 2, wanted)
