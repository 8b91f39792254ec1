"""What the calibrated URDF gains, and then the relay, on worn simulated arms: part of `make bench`.

Each arm is trained on tracker poses. All figures are over its joints' whole ranges.
"""

import argparse
from collections import defaultdict
from itertools import product

import numpy as np
from scipy.spatial.transform import Rotation

import crisp_ik
from benchmarks import arms
from benchmarks.output import print_table
from crisp_ik.arrays import Array
from crisp_ik.poses import pose_errors, rigid, to_poses
from crisp_ik.sim.worn_cell import WornCell

_TRACKER_NOISE = 3e-5  # m, and three times that in rad
_CAMERA_IN_TIP = rigid([0.055, -0.012, -0.05])
_TARGET_IN_CAMERA = np.array([0.0, 0.0, 0.35, 1.0])
_WEARS = (0.25, 1.0)  # A URDF then leaves under a millimetre, or several.
_POSTURES = 5000
_LOOKS = 200


def trained(cell: WornCell, rows: int = 200) -> crisp_ik.Model:
    robot = cell.robot
    rng = np.random.default_rng(1)
    joints = robot.random_joints(rows, rng)
    turns = Rotation.from_rotvec(rng.normal(0, 3 * _TRACKER_NOISE, (rows, 3)))
    noise = rigid(rng.normal(0, _TRACKER_NOISE, (rows, 3)), turns)
    poses = np.array([cell.move_to(each) for each in joints]) @ noise
    return crisp_ik.train(robot, joints, poses, frame=robot.base, marker=robot.tip)


def seen_target_misses(
    cell: WornCell, planners: crisp_ik.Robot, correction: crisp_ik.Correction
) -> Array:
    """A wrist camera sees a point from any posture, TF places it, and the tool is sent there."""
    looking = cell.robot.random_joints(_LOOKS, 3)
    in_tip = _CAMERA_IN_TIP @ _TARGET_IN_CAMERA
    true_targets = (cell.mean_tips(looking) @ in_tip)[:, :3]
    by_tf = planners.chain.forward(correction.to_planned(looking))
    wanted = by_tf.copy()
    wanted[:, :, 3] = by_tf @ in_tip
    answers = crisp_ik.Model.nominal(planners).solve_many(wanted, looking)
    reached = cell.mean_tips(correction.to_real(answers.joints[answers.ok]))[:, :3, 3]
    return np.linalg.norm(reached - true_targets[answers.ok], axis=1)


def figures_of(cell: WornCell, model: crisp_ik.Model, planners: crisp_ik.Robot) -> dict[str, Array]:
    correction = model.correction_for(planners)
    joints = cell.robot.random_joints(_POSTURES, 2)
    planned = planners.forward(joints)
    left, angles = correction.left(joints)
    return {
        "without": pose_errors(to_poses(cell.mean_tips(joints)), planned)[0],
        "with": pose_errors(to_poses(cell.mean_tips(correction.to_real(joints))), planned)[0],
        "left": left,
        "angles": angles,
        "worse": angles > correction.uncorrected_angle(joints) + 1e-4,
        "seen": seen_target_misses(cell, planners, correction),
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--arms", type=int, default=5)
    count = parser.parse_args().arms
    pooled: dict[tuple[str, float, str], list[dict[str, Array]]] = defaultdict(list)
    for name, robot in (("UR10", arms.ur10()), ("Panda", crisp_ik.Robot.panda())):
        for wear, seed in product(_WEARS, range(count)):
            cell = WornCell(seed, robot, wear)
            model = trained(cell)
            pooled[name, wear, "published"].append(figures_of(cell, model, robot))
            calibrated = crisp_ik.export_urdf(model).robot
            pooled[name, wear, "calibrated"].append(figures_of(cell, model, calibrated))

    def row(key: tuple[str, float, str]) -> list[object]:
        own = {name: np.concatenate([arm[name] for arm in pooled[key]]) for name in pooled[key][0]}
        return [
            *key,
            1e3 * own["without"].mean(),
            1e3 * own["with"].mean(),
            1e3 * np.quantile(own["left"], 0.99),
            1e3 * np.quantile(own["angles"], 0.99),
            f"{np.mean(own['left'] > 5e-4):.2%}",
            f"{own['worse'].mean():.1%}",
            1e3 * np.quantile(own["seen"], 0.99),
            f"{np.mean(own['seen'] > 5e-4):.1%}",
        ]

    header = [
        *(
            "Arm",
            "Wear",
            "Planner's URDF",
            "True miss (mm)",
            "With the relay",
            "Map leaves, 99% (mm)",
        ),
        *("(mrad)", "Over 0.5 mm", "Angle worse", "Seen target, 99% (mm)", "Over 0.5 mm"),
    ]
    print_table(f"{count} worn arms of each kind", header, map(row, pooled))


if __name__ == "__main__":
    main()
