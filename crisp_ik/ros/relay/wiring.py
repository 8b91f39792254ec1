"""Checking, in the ROS graph, that a planner's commands will be corrected, and rightly."""

import re
from collections.abc import Iterator, Sequence
from functools import lru_cache
from typing import Any, NamedTuple

from rclpy.node import Node

from crisp_ik.description.comparison import as_described_by, has_same_geometry, missing_joints
from crisp_ik.description.robot import Robot
from crisp_ik.description.tree import Tree, listed
from crisp_ik.errors import InputError, MotionError
from crisp_ik.ros.controller import ONLOOKERS
from crisp_ik.ros.relay.arm import RelayedArm
from crisp_ik.ros.relay.descriptions import Descriptions, is_moveit
from crisp_ik.ros.relay.states import States
from crisp_ik.ros.remote_parameters import RemoteParameters

CHECKS = ("urdf", "joints", "controller", "routes", "twin")
_RELAY_LANES = re.compile(r"_\w+_streams")
_FEEDBACK = "/_action/feedback"
_GOAL_TYPE = "control_msgs/action/FollowJointTrajectory_FeedbackMessage"
_COMMAND_TYPES = ("trajectory_msgs/msg/JointTrajectory", "std_msgs/msg/Float64MultiArray")


class Fault(NamedTuple):
    check: str  # one of CHECKS
    words: str

    def __str__(self) -> str:
        return f"{self.words} (skip_checks:={self.check} overrides this)"


class _Route(NamedTuple):
    """A way by which a planner commands a controller, and who is at its two ends."""

    name: str
    planner: str
    controllers: list[str]


class Wiring:
    """While an arm has a fault, its relay passes only stops.

    Its planner then hears the real joints, so that a goal which goes round the relay starts where
    the arm is, and the arm does not step.

    Attributes:
        faults: Of each arm, as last found.
        tf_hears_real_joints: Whether robot_state_publisher goes round the relay.
        tf_has_another_urdf: The arms that it places otherwise than their planner does.
    """

    def __init__(self, node: Node, arms: Sequence[RelayedArm], states: States, skip: str) -> None:
        self._node = node
        self._arms = arms
        self._states = states
        self._skipped = set(CHECKS) if skip == "all" else set(skip.replace(",", " ").split())
        if not self._skipped <= set(CHECKS):
            raise InputError(f"skip_checks is `all`, or some of {listed(CHECKS)}; not {skip!r}")
        self._parameters = RemoteParameters(node)
        self._descriptions = Descriptions(node, self._parameters)
        self.faults: dict[RelayedArm, list[Fault]] = {arm: [] for arm in arms}
        self.tf_hears_real_joints = False
        self.tf_has_another_urdf: set[RelayedArm] = set()
        self._said: set[str] = set()

    def is_settled(self) -> bool:
        """Check now, and return whether every node that was asked something has had its time."""
        self.check()
        return not self._parameters.is_waiting()

    def check(self) -> None:
        """Look at the graph, and let each relay pass commands or not."""
        node = self._node
        states = self._states
        running = {_join(*each) for each in node.get_node_names_and_namespaces()}
        self._parameters.keep_only(running)
        hear_real = self._subscribers(states.real_topic)
        hear_ours = self._subscribers(states.own_topic)
        self.tf_hears_real_joints = any("robot_state_publisher" in name for name in hear_real)
        # A node that hears both, and is not MoveIt's, can be taken to know which is which.
        planners = {name for name in hear_real + hear_ours if is_moveit(name)}
        planners |= set(hear_ours) - set(hear_real)
        routes = list(self._routes_of(planners))
        urdfs = self._descriptions.of(planners, running)
        self.tf_has_another_urdf = set()
        for arm in self._arms:
            found = [
                *self._twins(arm),
                *self._urdf_faults(arm, urdfs),
                *self._joint_faults(arm),
                *self._controller_faults(arm),
                *self._route_faults(arm, routes, sorted(planners.intersection(hear_real))),
            ]
            self._apply(arm, [fault for fault in found if fault.check not in self._skipped])

    def _apply(self, arm: RelayedArm, faults: list[Fault]) -> None:
        self.faults[arm] = faults
        arm.relay.fault = "wrong wiring: " + "; ".join(map(str, faults)) if faults else ""
        # A controller that is only late makes nothing step, so the planner keeps its terms.
        if any(fault.check != "controller" for fault in faults):
            self._states.uncorrected.add(arm)
        else:
            self._states.uncorrected.discard(arm)

    def log_changes(self) -> None:
        logger = self._node.get_logger()
        sentences = {str(fault) for faults in self.faults.values() for fault in faults}
        for words in sorted(sentences - self._said):
            logger.error(f"wrong wiring: {words}")
        if self._said and not sentences:
            logger.info("the wiring is now right")
        self._said = sentences

    def _subscribers(self, topic: str) -> list[str]:
        return _node_names(self._node.get_subscriptions_info_by_topic(topic))

    def _publishers(self, topic: str) -> list[str]:
        return _node_names(self._node.get_publishers_info_by_topic(topic))

    def _routes_of(self, planners: set[str]) -> Iterator[_Route]:
        """MoveIt commands its controllers from helper nodes in its own namespace."""
        namespaces = {name.rpartition("/")[0] for name in planners}
        own = self._node.resolve_topic_name("~/joint_states").removesuffix("joint_states")
        for topic, types in self._node.get_topic_names_and_types() if planners else ():
            if topic.startswith(own):
                continue
            if _GOAL_TYPE in types:
                senders = self._subscribers(topic)
                controllers = self._publishers(topic)
            elif types[0] in _COMMAND_TYPES:
                senders = self._publishers(topic)
                controllers = self._subscribers(topic)
            else:
                continue
            for name in senders:
                if name in planners or (is_moveit(name) and name.rpartition("/")[0] in namespaces):
                    yield _Route(topic.removesuffix(_FEEDBACK), name, controllers)

    def _joints_of(self, controllers: list[str]) -> list[str]:
        """ros2_control's controllers are nodes with a parameter `joints`. So is the simulator."""
        answers = [self._parameters.get(name, "joints") for name in controllers]
        return next((each for each in answers if isinstance(each, list)), [])

    def _twins(self, arm: RelayedArm) -> Iterator[Fault]:
        own_states = self._states.own_topic
        publishers = self._publishers(own_states)
        mergers = [name for name in publishers if "joint_state_publisher" in name]
        sources = [self._parameters.get(name, "source_list") for name in mergers]
        if len(publishers) > 1 and sources and isinstance(sources[0], list):
            yield Fault(
                "twin",
                f"{mergers[0]} merges joint states into {own_states}, as in Franka's launch file. "
                f"Put the relay before it, with joint_states:={sources[0][0]}",
            )
        elif len(publishers) > 1:
            yield Fault(
                "twin",
                f"{own_states} has a second publisher ({listed(publishers)}). Give each relay a "
                "namespace of its own; and if the planner's remap reaches the joint state "
                "broadcaster, name that with broadcaster:=",
            )
        for route in arm.controllers.values():
            short_names = [name.rpartition("/")[2] for name in self._publishers(route.topic)]
            if len(list(filter(_RELAY_LANES.fullmatch, short_names))) > 1:
                yield Fault("twin", f"a second relay commands {route.topic}; stop one of them")

    def _urdf_faults(self, arm: RelayedArm, urdfs: dict[str, str]) -> Iterator[Fault]:
        """Unless there is one, the relay corrects from the description that the planners have."""
        robot = arm.model.robot
        for holder, text in urdfs.items():
            if missing := _missing_joints(robot, text):
                yield Fault(
                    "joints",
                    f"the model's joints are not those of the URDF of {holder}: {missing}. Train "
                    "on the planner's URDF, with its prefix",
                )
                return
        if not urdfs:
            return
        (holder, text), *others = sorted(urdfs.items())
        for other, other_text in others:
            if not _place_alike(robot, text, other_text):
                yield Fault(
                    "urdf", f"{holder} and {other} have different geometries; give both one"
                )
                return
        if not all(_place_alike(robot, text, each) for each in self._descriptions.published()):
            self.tf_has_another_urdf.add(arm)
        try:
            if "urdf" not in self._skipped:
                arm.correct_from(text)
        except MotionError:
            yield Fault("urdf", f"{holder} has a new URDF, which is taken up once the arm rests")
        except InputError as error:
            yield Fault(
                "urdf",
                f"the planner has another URDF than the model, in {holder}: {error}. Train on the "
                "planner's URDF",
            )

    def _joint_faults(self, arm: RelayedArm) -> Iterator[Fault]:
        others = [name for each in self._arms if each is not arm for name in each.names]
        for link, route in arm.controllers.items():
            route.joint_names = self._joints_of(self._subscribers(route.topic))
            missing = [name for name in arm.names if name not in route.joint_names]
            if route.joint_names and (missing or set(others) & set(route.joint_names)):
                yield Fault(
                    "joints",
                    f"{link.controller} has the joints {listed(route.joint_names)}, but its "
                    f"model has {listed(arm.names)}. Give each model its own controller",
                )
        in_order = self._joints_of(self._subscribers(arm.array_topic)) if arm.array_topic else []
        if set(in_order) >= set(arm.names) and not arm.has_own_array_joints:
            arm.array_joints = tuple(in_order)

    def _controller_faults(self, arm: RelayedArm) -> Iterator[Fault]:
        """One of an arm's controllers is enough: the others may be loaded later."""
        topics = [route.topic for route in arm.controllers.values()]
        if any(self._subscribers(topic) for topic in [*topics, arm.array_topic] if topic):
            return
        actions = [route.action for route in arm.controllers.values()]
        if any(self._publishers(action + _FEEDBACK) for action in actions):
            return
        offered = [
            topic.removesuffix("/joint_trajectory")
            for topic, _ in self._node.get_topic_names_and_types()
            if topic.endswith("/joint_trajectory") and self._joints_of(self._subscribers(topic))
        ]
        yield Fault(
            "controller",
            f"no controller listens on {listed(topics)}. Start it, or name another with "
            f"controller:= (running now: {listed(offered) or 'none'})",
        )

    def _route_faults(
        self, arm: RelayedArm, routes: list[_Route], hear_real: list[str]
    ) -> Iterator[Fault]:
        for name in hear_real:
            yield Fault(
                "routes",
                f"{name} hears the real joints on {self._states.real_topic}; remap them to "
                f"{self._states.own_topic}",
            )
        relayed = {arm.array_topic}
        for each in arm.controllers.values():
            relayed |= {each.topic, each.action}
        for route in routes:
            if route.name in relayed:
                advice = "Start it with moveit_launch:=, or remap that name to the relay's"
            elif set(self._joints_of(route.controllers)) & set(arm.names):
                advice = "Add that controller to controller:= or position_controller:="
            else:
                continue
            words = (
                f"{route.planner} can command the arm on {route.name}, and so go round the relay"
            )
            yield Fault("routes", f"{words}. {advice}")


@lru_cache(maxsize=16)
def _missing_joints(robot: Robot, urdf: str) -> str:
    try:
        return missing_joints(robot, urdf)
    except InputError as error:
        return f"it cannot be read ({error})"


@lru_cache(maxsize=16)
def _place_alike(robot: Robot, first: str, second: str) -> bool:
    try:
        return has_same_geometry(*(as_described_by(robot, Tree(each)) for each in (first, second)))
    except (InputError, KeyError):
        return False


def _join(name: str, namespace: str) -> str:
    return f"{namespace.rstrip('/')}/{name}"


def _node_names(endpoints: list[Any]) -> list[str]:
    """In full; without tools that only look on, and endpoints whose node is not known yet."""
    return sorted(
        _join(each.node_name, each.node_namespace)
        for each in endpoints
        if not ONLOOKERS.search(each.node_name) and each.node_namespace.startswith("/")
    )
