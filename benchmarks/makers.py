"""Makers' descriptions, as published: `python -m benchmarks.makers FOLDER`.

FOLDER holds checkouts of the repositories that the paths below start with.
"""

import argparse
from pathlib import Path

import numpy as np

import crisp_ik
from benchmarks.independent import urdf_forward
from benchmarks.output import print_table
from crisp_ik.collision.allowed import ALWAYS, BY_DESIGN
from crisp_ik.description.options import xacro_args_of
from crisp_ik.poses import pose_errors

_UR = "Universal_Robots_ROS2_Description/urdf/ur.urdf.xacro"
_XARM = "xarm_ros2/xarm_description/urdf/xarm_device.urdf.xacro"
_KINOVA = "ros2_kortex/kortex_description/robots/gen3.xacro"
# By name: the file, its xacro arguments, and the tip where that is not obvious.
ARMS = {
    **{
        f"Universal Robots {kind}": (_UR, f"ur_type:={kind} name:=ur", None)
        for kind in ("ur3e", "ur5e", "ur10", "ur20")
    },
    "Franka FR3": ("franka_description/robots/fr3/fr3.urdf.xacro", "", None),
    "Franka FER": ("franka_description/robots/fer/fer.urdf.xacro", "", None),
    "Kinova Gen3, 7 joints": (_KINOVA, "dof:=7", None),
    "Kinova Gen3, 6 joints": (_KINOVA, "dof:=6", None),
    **{f"xArm {dof}": (_XARM, f"dof:={dof} robot_type:=xarm", None) for dof in (5, 6, 7)},
    "UFactory Lite 6": (_XARM, "dof:=6 robot_type:=lite", None),
    "KUKA KR 6 R900": ("kuka_experimental/kuka_kr6_support/urdf/kr6r900sixx.xacro", "", None),
    "KUKA KR 210 L150": ("kuka_experimental/kuka_kr210_support/urdf/kr210l150.xacro", "", None),
    "KUKA LBR iiwa 14": (
        "kuka_experimental/kuka_lbr_iiwa_support/urdf/lbr_iiwa_14_r820.xacro",
        "",
        None,
    ),
    "ABB IRB 2400": ("abb/abb_irb2400_support/urdf/irb2400.xacro", "", None),
    "ABB IRB 5400": ("abb/abb_irb5400_support/urdf/irb5400.xacro", "", None),
    "ABB IRB 6640": ("abb/abb_irb6640_support/urdf/irb6640_185_280.xacro", "", None),
    "Fanuc LR Mate 200iD": ("fanuc/fanuc_lrmate200id_support/urdf/lrmate200id.xacro", "", None),
    "Fanuc LR Mate 200iD/7H": (
        "fanuc/fanuc_lrmate200id_support/urdf/lrmate200id7h.xacro",
        "",
        None,
    ),
    "Fanuc M-900iA": ("fanuc/fanuc_m900ia_support/urdf/m900ia260l.xacro", "", None),
    "Fanuc M-900iB": ("fanuc/fanuc_m900ib_support/urdf/m900ib700.xacro", "", None),
    "Yaskawa GP8": ("motoman/motoman_gp8_support/urdf/gp8.xacro", "", None),
    "Yaskawa GP180": ("motoman/motoman_gp180_support/urdf/gp180_120.xacro", "", None),
    "Yaskawa HC10": ("motoman/motoman_hc10_support/urdf/hc10.xacro", "", None),
    "Yaskawa SDA10F, two arms": (
        "motoman/motoman_sda10f_support/urdf/sda10f.xacro",
        "",
        "arm_left_link_tool0",
    ),
    "SO-101": ("SO-ARM100/Simulation/SO101/so101_new_calib.urdf", "", None),
    "Baxter, two arms": ("baxter_common/baxter_description/urdf/baxter.urdf", "", "left_hand"),
    "Fetch, mobile": ("fetch_ros/fetch_description/robots/fetch.urdf", "", "gripper_link"),
}


def load(folder: Path, name: str) -> crisp_ik.Robot:
    path, words, tip = ARMS[name]
    return crisp_ik.Robot.from_urdf(folder / path, tip, xacro_args=xacro_args_of(words.split()))


def trial(folder: Path, name: str) -> list[object]:
    try:
        robot = load(folder, name)
    except crisp_ik.CrispError as error:
        return [name, "", "", "", error, ""]
    targets = urdf_forward(robot, robot.random_joints(10_000))
    answers = crisp_ik.Model.nominal(robot).solve_many(targets)
    misses = np.maximum(*pose_errors(urdf_forward(robot, answers.joints), targets))
    row: list[object] = [
        name,
        f"`{robot.tip}`",
        robot.dof,
        f"{np.mean(answers.ok & (misses < 1e-5)):.2%}",
    ]
    try:
        checker = crisp_ik.CollisionChecker(robot)
    except crisp_ik.CrispError as error:
        return [*row, error, ""]
    inferred = sum(why in (ALWAYS, BY_DESIGN) for why in checker.allowed.values())
    return [*row, " touches ".join(checker.collision(robot.home) or ["clear"]), inferred]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    folder = parser.parse_args().folder
    header = ["Arm", "Tip", "Joints", "Own poses solved", "At home", "Pairs allowed by inference"]
    print_table("Makers' descriptions", header, (trial(folder, name) for name in ARMS))


if __name__ == "__main__":
    main()
