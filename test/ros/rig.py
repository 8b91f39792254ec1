"""Real nodes as processes, and a real client, in a namespace of their own."""

import itertools
import signal
import subprocess
import sys
import time

import numpy as np
import psutil
from geometry_msgs.msg import PoseStamped
from helpers import CRISP_IK, ROOT
from rcl_interfaces.srv import SetParameters
from rclpy.action import ActionClient
from rclpy.executors import SingleThreadedExecutor
from rclpy.node import Node
from rclpy.parameter import Parameter
from sensor_msgs.msg import JointState

from crisp_ik.action import FollowPath
from crisp_ik.files import shipped_model
from crisp_ik.ros.clients.client import path_goal
from crisp_ik.ros.messages import pose_message, pose_values
from crisp_ik.ros.process import parameter_arguments
from crisp_ik.ros.spinning import lane_of
from crisp_ik.srv import SolveIK

Code = SolveIK.Response
TRAJECTORY_TOPIC = "panda_arm_controller/joint_trajectory"
_numbers = itertools.count()


class Rig:
    def __init__(self, folder, namespace=None):
        self.folder, self.namespace = folder, namespace or f"/test{next(_numbers)}"
        self.node = Node("client", namespace=self.namespace)
        self._lane = lane_of(self.node, "streams")
        self._executor = SingleThreadedExecutor()
        self._executor.add_node(self.node)
        self._processes, self._clients, self._nodes = [], {}, []
        self.action = ActionClient(self.node, FollowPath, "crisp_ik/follow_path")
        self.states, self.tips = [], []
        self._lane.create_subscription(JointState, "joint_states", self.states.append, 100)
        self._lane.create_subscription(PoseStamped, "panda_sim/tip_pose", self.tips.append, 100)

    def __enter__(self):
        return self

    def __exit__(self, *_):
        for process in reversed(self._processes):
            if process.poll() is None:
                process.send_signal(signal.SIGCONT)
                self.stop(process, signal.SIGINT)
            print(process.log.read_text())
        self.remove_nodes()
        self.action.destroy()
        self._executor.shutdown()
        self._lane.destroy_node()
        self.node.destroy_node()

    def add_node(self, name):
        self._nodes.append(Node(name, namespace=self.namespace))
        self._executor.add_node(self._nodes[-1])
        return self._nodes[-1]

    def remove_nodes(self):
        while self._nodes:
            self._executor.remove_node(self._nodes[-1])
            self._nodes.pop().destroy_node()

    def start(self, *command, in_namespace=True, **options):
        log = self.folder / f"process{len(self._processes)}.log"
        words = [
            *map(str, command),
            *["--ros-args", "-r", f"__ns:={self.namespace}"] * in_namespace,
        ]
        with log.open("w") as output:
            process = subprocess.Popen(
                words, cwd=self.folder, stdout=output, stderr=output, **options
            )
        process.log = log
        self._processes.append(process)
        return process

    def start_simulator(self, **parameters):
        self.states.clear()
        self.simulator = self.start(
            sys.executable, ROOT / "scripts" / "sim_node", *parameter_arguments(**parameters)
        )
        self.wait(lambda: len(self.states) > 10 and self.tips)

    def start_solver(self, *arguments, model=None, **parameters):
        self.solver = self.start(
            *CRISP_IK,
            "serve",
            model or shipped_model("hybrid"),
            *parameter_arguments(**parameters),
            *arguments,
        )
        self.wait(
            lambda: "serving" in self.solver.log.read_text() and self.action.server_is_ready()
        )
        if self.states:
            self.wait_until_the_nodes_meet()

    def wait_until_the_nodes_meet(self):
        """This client can find both nodes seconds before they find each other."""
        estimates = []
        listener = self.node.create_subscription(
            PoseStamped, "crisp_ik/tip_pose", estimates.append, 10
        )
        self.wait(lambda: len(estimates) > 1)  # The first may be of an old state.
        self.node.destroy_subscription(listener)
        # The solver can learn of the arm's subscription a second later, and nothing shows when.
        self.pause(1.5)

    def stop(self, process, number):
        """Signal a process, check that it leaves no child, and return its exit code."""
        family = psutil.Process(process.pid).children(recursive=True)
        process.send_signal(number)
        try:
            self.wait(lambda: process.poll() is not None and not any(map(_is_alive, family)), 20)
        finally:
            for survivor in filter(_is_alive, family):
                survivor.kill()
            process.kill()
        return process.returncode

    def listen(self, kind, topic, qos=100):
        messages = []
        self.node.create_subscription(kind, topic, messages.append, qos)
        return messages

    def wait(self, condition, timeout=60):
        deadline = time.monotonic() + timeout
        while not condition():
            assert time.monotonic() < deadline, "timed out"
            self._executor.spin_once(timeout_sec=0.02)
            self._take_streams()

    def _take_streams(self):
        """An executor would spend a fifth of a core on the simulator's 200 messages a second."""
        for stream in self._lane.subscriptions:
            while taken := stream.handle.take_message(stream.msg_type, False):
                stream.callback(taken[0])

    def pause(self, seconds):
        end = time.monotonic() + seconds
        self.wait(lambda: time.monotonic() > end)

    def result_of(self, future):
        self.wait(future.done)
        return future.result()

    def client(self, kind, service):
        if service not in self._clients:
            self._clients[service] = self.node.create_client(kind, service)
        self.wait(self._clients[service].service_is_ready)
        return self._clients[service]

    def call(self, kind, service, request):
        return self.result_of(self.client(kind, service).call_async(request))

    def solve(self, pose, frame="", seed=None, max_solutions=0, **options):
        request = SolveIK.Request(target=pose_message(pose, frame), max_solutions=max_solutions)
        request.seed = JointState(
            name=list(seed or {}), position=[float(q) for q in (seed or {}).values()]
        )
        for name, value in options.items():
            setattr(request.options, name, value)
        return self.call(SolveIK, "crisp_ik/solve", request)

    def set_parameter(self, name, value, node="crisp_ik"):
        request = SetParameters.Request(
            parameters=[Parameter(name, value=value).to_parameter_msg()]
        )
        return self.call(SetParameters, f"{node}/set_parameters", request).results[0]

    def set_speed(self, scaling):
        assert self.set_parameter("speed_scaling", scaling, "panda_sim").successful

    def send(self, poses, frame="", avoid_collisions=False, **fields):
        """A goal's handle, with its `feedback` so far and the `outcome` to come."""
        goal, feedback = path_goal(np.array(poses, dtype=float).reshape(-1, 7), frame), []
        goal.options.avoid_collisions = avoid_collisions
        for name, value in fields.items():
            setattr(goal, name, value)
        handle = self.result_of(
            self.action.send_goal_async(goal, lambda m: feedback.append(m.feedback))
        )
        handle.feedback, handle.outcome = feedback, handle.get_result_async()
        return handle

    def follow(self, poses, **fields):
        return self.result_of(self.send(poses, **fields).outcome).result

    def start_moving(self, poses, progress=0.3, **fields):
        handle = self.send(poses, **fields)
        self.wait(
            lambda: (
                handle.outcome.done()
                or (handle.feedback and handle.feedback[-1].progress > progress)
            )
        )
        assert not handle.outcome.done(), handle.outcome.result().result.message
        return handle

    @property
    def tip(self):
        return np.array(pose_values(self.tips[-1].pose))

    @property
    def joints(self):
        return np.array(self.states[-1].position[:7])


def _is_alive(process):
    try:
        return process.status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False
