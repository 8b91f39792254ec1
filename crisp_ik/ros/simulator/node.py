"""The simulator node: the true arm in PyBullet, behind a controller's topics."""

import time
from importlib.util import find_spec

import numpy as np
from geometry_msgs.msg import PoseStamped
from rcl_interfaces.msg import FloatingPointRange, ParameterDescriptor
from rclpy.clock import Clock, ClockType
from rclpy.node import Node
from rosgraph_msgs.msg import Clock as ClockMessage
from sensor_msgs.msg import JointState
from trajectory_msgs.msg import JointTrajectory

from crisp_ik.errors import InputError
from crisp_ik.interrupts import stop_event
from crisp_ik.poses import to_poses
from crisp_ik.ros.declaring import declare, declare_robot_options
from crisp_ik.ros.messages import accepted_curve, pose_message, seconds_of, stamp_at
from crisp_ik.ros.names import ACTION, SIMULATED_CONTROLLER, beside, trajectory_topic
from crisp_ik.ros.simulator.camera import WristCamera
from crisp_ik.ros.simulator.trail import Trail
from crisp_ik.ros.sources import simulated_robot
from crisp_ik.ros.spinning import Spinner, destroy
from crisp_ik.sim.arm import STEP, SimulatedArm
from crisp_ik.sim.camera_rig import LOOKING_DOWN
from crisp_ik.sim.worn_cell import WornCell

_PERIOD = 0.01
_MOST_STEPS_AT_ONCE = 250


class Simulator(Node):
    """With use_sim_time it publishes /clock, which starts at zero."""

    def __init__(self) -> None:
        super().__init__("panda_sim")
        slider = ParameterDescriptor(
            description="As a teach pendant's slider: 1 is full speed, and 0 pauses the arm.",
            floating_point_range=[FloatingPointRange(from_value=0.0, to_value=1.0)],
        )
        self.declare_parameter("speed_scaling", 1.0, slider)
        self._owns_clock = self.get_parameter("use_sim_time").value
        has_camera = declare(self, "camera", False, "Add a wrist camera that looks at a board.")
        self._arm = self._declared_arm(has_camera)
        is_worn = declare(self, "worn", False, "Give the Panda the errors of the worn cell.")
        self._cell = WornCell() if is_worn else None
        if self._cell and self._arm.robot.joint_names != self._cell.robot.joint_names:
            raise InputError("the worn cell is a Panda, so `worn` cannot go with another arm")
        self._epoch = time.time() if self._owns_clock else 0.0
        self._arm.time = time.time() - self._epoch
        self._states = self.create_publisher(JointState, "joint_states", 100)
        self._tip = self.create_publisher(PoseStamped, "~/tip_pose", 100)
        self._clock_topic = (
            self.create_publisher(ClockMessage, "/clock", 10) if self._owns_clock else None
        )
        self._trail = Trail(self, self._arm.robot.base)
        self._camera = WristCamera(self, self._cell) if has_camera else None
        commands = self.create_subscription(
            JointTrajectory, trajectory_topic(SIMULATED_CONTROLLER), self._on_trajectory, 10
        )
        if find_spec("control_msgs"):
            from crisp_ik.ros.simulator.action import ControllerAction

            self._action = ControllerAction(self, beside(commands.topic_name, ACTION), self._arm)
        self.create_timer(_PERIOD, self._on_timer, clock=Clock(clock_type=ClockType.STEADY_TIME))

    def _declared_arm(self, has_camera: bool) -> SimulatedArm:
        robot = simulated_robot(
            declare(self, "urdf", "", "The URDF or xacro to simulate. Empty: see `model`."),
            declare(self, "model", "", "A model whose arm to simulate. Empty: the Panda."),
            declare_robot_options(self),
        )
        joint_bias = declare(self, "joint_bias", 0.0, "A made-up error of each joint, in degrees.")
        link_bias = declare(self, "link_bias", 0.0, "A made-up error of each link, in metres.")
        if joint_bias or link_bias:
            robot = robot.biased(np.where(robot.prismatic, 0.0, np.radians(joint_bias)), link_bias)
        is_panda = robot.joint_names[:1] == ("panda_joint1",) and robot.dof == len(LOOKING_DOWN)
        usual = LOOKING_DOWN if has_camera and is_panda else robot.home
        start = declare(self, "start", usual.tolist(), "The joint positions to start at.")
        robot.require_inside_limits(robot.as_joints(start, "start"), "start")
        joints = declare(self, "joints", list(robot.joint_names), "The controller's joints.")
        gui = declare(self, "gui", False, "Open PyBullet's window.")
        return SimulatedArm(robot, start, gui, joints)

    def _on_trajectory(self, message: JointTrajectory) -> None:
        try:
            trajectory = accepted_curve(message, self._arm.controlled)
            self._arm.follow(trajectory, seconds_of(message.header.stamp) or self._arm.time)
        except InputError as error:
            self.get_logger().error(f"ignoring a trajectory: {error}")

    def _on_timer(self) -> None:
        arm = self._arm
        steps = int((time.time() - self._epoch - arm.time) / STEP)
        if abs(steps) > _MOST_STEPS_AT_ONCE:  # The process was suspended, or the clock was set.
            arm.time += (steps - _MOST_STEPS_AT_ONCE) * STEP
            steps = _MOST_STEPS_AT_ONCE
        if steps < 1:
            return
        arm.speed = self.get_parameter("speed_scaling").value
        arm.advance(steps)
        stamp = stamp_at(arm.time)
        positions, velocities, efforts = arm.joint_states()
        if self._clock_topic is not None:
            self._clock_topic.publish(ClockMessage(clock=stamp))
        state = JointState(
            name=arm.joint_names, position=positions, velocity=velocities, effort=efforts
        )
        state.header.stamp = stamp
        self._states.publish(state)
        tip = arm.tip_pose()
        if self._cell is not None:
            # PyBullet's joints are then the encoders' readings.
            readings = np.array(
                [positions[arm.joint_names.index(n)] for n in arm.robot.joint_names]
            )
            tip = to_poses(self._cell.move_to(readings)).tolist()
        self._tip.publish(pose_message(tip, arm.robot.base, stamp))
        self._trail.extend(tip[:3], arm.time)
        if self._camera is not None:
            self._camera.update(tip, arm.time)


def run() -> None:
    node = Simulator()
    Spinner(node).until(stop_event().is_set)
    destroy(node)
