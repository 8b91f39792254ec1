"""What is expected of an arm that follows a trajectory."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Tolerances:
    """As the IK node's parameters of the same names, in rad or m, and seconds."""

    tracking_tolerance: float = 0.1
    goal_tolerance: float = 1e-3
    goal_timeout: float = 2.0
    joint_state_timeout: float = 0.5
    start_timeout: float = 8.0
    pause_timeout: float = 30.0
    # A tiny or closed path is near its end all along, so this share of it must be behind the arm.
    share_to_cover: float = 0.9


# A recorded row holds the joints that were reached, so its move need not end exactly.
RECORDING = Tolerances(
    tracking_tolerance=0.15,
    goal_tolerance=0.02,
    goal_timeout=10.0,
    joint_state_timeout=1.0,
    share_to_cover=0.0,
)
