"""Arms for the benchmarks, beside the Panda."""

import math
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pybullet_data

from crisp_ik import Robot

# One for each joint: its origin's xyz, its origin's roll, and its lower and upper limit.
JointRow = tuple[Sequence[float], float, float, float]


def serial_arm(name: str, rows: Sequence[JointRow], tool: Sequence[float]) -> Robot:
    """Joints that turn about z, from `link0` to `tool`."""
    parts = [f'<link name="link{i}"/>' for i in range(len(rows) + 1)] + ['<link name="tool"/>']
    for i, (xyz, roll, lower, upper) in enumerate(rows):
        parts.append(
            f'<joint name="joint{i + 1}" type="revolute"><parent link="link{i}"/>'
            f'<child link="link{i + 1}"/><origin xyz="{" ".join(map(str, xyz))}" rpy="{roll} 0 0"/>'
            f'<axis xyz="0 0 1"/><limit lower="{lower}" upper="{upper}" velocity="2" effort="99"/>'
            "</joint>"
        )
    parts.append(
        f'<joint name="flange" type="fixed"><parent link="link{len(rows)}"/><child link="tool"/>'
        f'<origin xyz="{" ".join(map(str, tool))}"/></joint>'
    )
    return Robot(f'<robot name="{name}">{"".join(parts)}</robot>', "tool")


def ur10() -> Robot:
    """From Universal Robots' Denavit-Hartenberg table."""
    quarter = math.pi / 2
    origins = [
        ((0, 0, 0), 0),
        ((0, 0, 0.1273), quarter),
        ((-0.612, 0, 0), 0),
        ((-0.5723, 0, 0), 0),
        ((0, 0, 0.163941), quarter),
        ((0, 0, 0.1157), -quarter),
    ]
    return serial_arm(
        "ur10", [(*origin, -math.tau, math.tau) for origin in origins], (0, 0, 0.0922)
    )


def ur5e() -> Robot:
    """From Universal Robots' Denavit-Hartenberg table, with a cylinder for each link and a tool."""
    quarter = math.pi / 2
    origins = [
        ((0, 0, 0.1625), 0),
        ((0, 0, 0), quarter),
        ((-0.425, 0, 0), 0),
        ((-0.3922, 0, 0.1333), 0),
        ((0, -0.0997, 0), quarter),
        ((0, 0.0996, 0), -quarter),
    ]
    bare = serial_arm("ur5e", [(*origin, -math.tau, math.tau) for origin in origins], (0, 0, 0.12))
    along_x = f"0 {quarter} 0"
    cylinders = {  # The radius, the length, the middle and the turn.
        "link0": (0.075, 0.09, "0 0 0.045", "0 0 0"),
        "link1": (0.06, 0.13, "0 0 0", "0 0 0"),
        "link2": (0.06, 0.54, "-0.2125 0 0.138", along_x),
        "link3": (0.045, 0.48, "-0.196 0 0.007", along_x),
        "link4": (0.039, 0.1, "0 0 -0.01", "0 0 0"),
        "link5": (0.039, 0.1, "0 0 -0.005", "0 0 0"),
        "link6": (0.03, 0.12, "0 0 0.06", "0 0 0"),
    }
    urdf = bare.urdf
    for link, (radius, length, xyz, rpy) in cylinders.items():
        urdf = urdf.replace(
            f'<link name="{link}"/>',
            f'<link name="{link}"><collision><origin xyz="{xyz}" rpy="{rpy}"/><geometry>'
            f'<cylinder radius="{radius}" length="{length}"/></geometry></collision></link>',
        )
    return bare.changed(urdf=urdf)


def spherical_wrist() -> Robot:
    """An industrial arm with an offset shoulder, whose joints turn all the way round."""
    quarter = math.pi / 2
    origins = [
        ((0, 0, 0.4), 0),
        ((0.025, 0, 0), -quarter),
        ((0.455, 0, 0), 0),
        ((0.035, 0.42, 0), -quarter),
        ((0, 0, 0), quarter),
        ((0, 0, 0), -quarter),
    ]
    return serial_arm(
        "spherical", [(*origin, -math.pi, math.pi) for origin in origins], (0, 0, 0.08)
    )


def iiwa() -> Robot:
    return Robot.from_urdf(
        Path(pybullet_data.getDataPath(), "kuka_iiwa/model.urdf"), "lbr_iiwa_link_7"
    )


def planar(lengths: Sequence[float] = (2.0,) * 5) -> Robot:
    """The paper's five-link arm."""
    half = math.pi
    quarter = math.pi / 2
    limits = [(0, half), (-half, 0), (-quarter, quarter), (-half, 0), (-quarter, quarter)]
    rows = [((x, 0, 0), 0, *pair) for x, pair in zip((0, *lengths[:-1]), limits, strict=True)]
    return serial_arm("planar", rows, (lengths[-1], 0, 0))


def chain_urdf(*joints: tuple[str, str]) -> str:
    """From (type, inner XML) pairs: joints j1, j2, ... between links l0, l1, ..."""
    links = "".join(f'<link name="l{i}"/>' for i in range(len(joints) + 1))
    parts = "".join(
        f'<joint name="j{i + 1}" type="{kind}"><parent link="l{i}"/><child link="l{i + 1}"/>'
        f"{inner}</joint>"
        for i, (kind, inner) in enumerate(joints)
    )
    return f'<robot name="test">{links}{parts}</robot>'


def chain_robot(*joints: tuple[str, str]) -> Robot:
    return Robot(chain_urdf(*joints), f"l{len(joints)}")


def random_robot(seed: int, dof: int) -> Robot:
    """Oblique axes and origins; revolute, continuous, prismatic and fixed joints."""
    rng = np.random.default_rng(seed)
    joints = []

    def three(scale: float) -> str:
        return " ".join(map(str, rng.uniform(-scale, scale, 3)))

    for kind in [*rng.choice(["revolute", "revolute", "continuous", "prismatic"], dof), "fixed"]:
        lower, travel = rng.uniform((-3, 1), (0, 8)) * (0.1 if kind == "prismatic" else 1)
        origin = f'<origin xyz="{three(0.3)}" rpy="{three(3)}"/><axis xyz="{three(2)}"/>'
        joints.append((kind, f'{origin}<limit lower="{lower}" upper="{lower + travel}"/>'))
    return chain_robot(*joints)


def random_arm(seed: int, dof: int) -> Robot:
    """Of six or seven joints. Each axis is square or parallel to the last, as on real arms."""
    rng = np.random.default_rng(seed)
    quarter = np.pi / 2
    shoulder = [((0, 0, 0.3), 0), ((0.1, 0, 0), quarter)]
    if dof == 6:
        elbow = [((0.45, 0, 0), 0), ((0.05, -0.4, 0), quarter)]
    else:
        elbow = [((0, 0.35, 0), -quarter), ((0.08, 0, 0), quarter), ((-0.08, 0.4, 0), -quarter)]
    wrist = [((0, 0, 0), -quarter), ((0.06, -0.08, 0), quarter)]
    rows = []
    for xyz, roll in (*shoulder, *elbow, *wrist):
        is_short = np.abs(xyz).max() < 0.2
        stretch = rng.uniform(0.3 if is_short else 0.7, 1.3, 3)
        rows.append((stretch * xyz, roll, -2.8, 2.8))
    return serial_arm("random", rows, (0, 0, 0.1))


def _turning(name: str, parent: str, child: str, origin: str, axis: str, limits: str) -> str:
    xyz, rpy = origin.split(",")
    lower, upper, velocity = limits.split()
    return (
        f'<link name="{child}"/><joint name="{name}" type="revolute"><parent link="{parent}"/>'
        f'<child link="{child}"/><origin xyz="{xyz}" rpy="{rpy}"/><axis xyz="{axis}"/>'
        f'<limit lower="{lower}" upper="{upper}" velocity="{velocity}" effort="10"/></joint>'
    )


def _tool(name: str, parent: str, xyz: str, rpy: str = "0 0 0") -> str:
    return (
        f'<link name="{name}"/><joint name="{name}_mount" type="fixed"><parent link="{parent}"/>'
        f'<child link="{name}"/><origin xyz="{xyz}" rpy="{rpy}"/></joint>'
    )


def so101() -> Robot:
    """With the dimensions of The Robot Studio's SO-101. Its tool is 8 mm off its last axis."""
    rows = [
        ("shoulder_pan", "0.0388 0 0.0624,3.14159 0 -3.14159", "-1.92 1.92"),
        ("shoulder_lift", "-0.0304 -0.0183 -0.0542,-1.5708 -1.5708 0", "-1.745 1.745"),
        ("elbow_flex", "-0.1126 -0.028 0,0 0 1.5708", "-1.69 1.69"),
        ("wrist_flex", "-0.1349 0.0052 0,0 0 -1.5708", "-1.658 1.658"),
        ("wrist_roll", "0 -0.0611 0.0181,1.5708 0.0487 3.14159", "-2.744 2.841"),
    ]
    joints = [
        _turning(name, f"link{number}", f"link{number + 1}", origin, "0 0 1", f"{limits} 4")
        for number, (name, origin, limits) in enumerate(rows)
    ]
    tool = _tool("tool", "link5", "-0.0079 -0.0002 -0.0981", "0 3.14159 0")
    return Robot(f'<robot name="so101"><link name="link0"/>{"".join(joints)}{tool}</robot>', "tool")


def humanoid() -> tuple[Robot, Robot]:
    """The two hands of a made-up torso: a waist of three joints, and seven in each arm."""
    parts = [
        _turning("waist_yaw", "pelvis", "waist1", "0 0 0.05,0 0 0", "0 0 1", "-2.6 2.6 3"),
        _turning("waist_roll", "waist1", "waist2", "0 0 0.04,0 0 0", "1 0 0", "-0.5 0.5 3"),
        _turning("waist_pitch", "waist2", "torso", "0 0 0.02,0 0 0", "0 1 0", "-0.5 0.5 3"),
    ]
    for side, sign in (("left", 1), ("right", -1)):
        rows = [
            ("shoulder_pitch", f"0 {0.11 * sign} 0.26", "0 1 0", "-3 2.6"),
            ("shoulder_roll", f"0 {0.05 * sign} 0", "1 0 0", "-2 2"),
            ("shoulder_yaw", "0 0 -0.11", "0 0 1", "-2.6 2.6"),
            ("elbow", "0.015 0 -0.11", "0 1 0", "-1 2.1"),
            ("wrist_roll", "0.12 0 -0.01", "1 0 0", "-2 2"),
            ("wrist_pitch", "0.06 0 0", "0 1 0", "-1.6 1.6"),
            ("wrist_yaw", "0.045 0 0", "0 0 1", "-1.6 1.6"),
        ]
        parent = "torso"
        for name, xyz, axis, limits in rows:
            link = f"{side}_{name}_link"
            origin = f"{xyz},0 0 0"
            parts.append(_turning(f"{side}_{name}", parent, link, origin, axis, f"{limits} 5"))
            parent = link
        parts.append(_tool(f"{side}_hand", parent, "0.08 0 0"))
    urdf = f'<robot name="humanoid"><link name="pelvis"/>{"".join(parts)}</robot>'
    return Robot(urdf, "left_hand"), Robot(urdf, "right_hand")
