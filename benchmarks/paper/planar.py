"""The planar five-link experiments: four data-driven methods, then joint and link bias."""

from collections.abc import Callable
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from scipy.spatial.transform import Rotation

import crisp_ik
from benchmarks import arms
from benchmarks.bullet_ik import BulletIK
from benchmarks.output import cell, print_table
from benchmarks.paper import published
from benchmarks.paper.baselines import NeuralNetwork, StructuredSvm
from benchmarks.paper.scoring import score
from crisp_ik.arrays import Array
from crisp_ik.learning.crisp.algorithm_1 import ReferenceCrisp
from crisp_ik.plots.figure import COLOURS, save

ARM = arms.planar()
_START = np.array([1.6, -0.8, -0.4, -0.8, -0.2])


def paths(points: int) -> dict[str, Array]:
    """An eight well inside the workspace, and a circle that comes near its edge."""
    t = np.linspace(0, 2 * np.pi, points)

    def poses(x: Array, y: Array, heading: Array) -> Array:
        turns = Rotation.from_euler("z", heading[:, None])
        return np.column_stack([x, y, np.zeros(points), turns.as_quat()])

    sway = np.pi / 8 * np.sin(t)
    return {
        "eight": poses(4 + 2 * np.sin(t), 4.5 + np.sin(2 * t), sway - np.pi / 8),
        "circle": poses(5.5 + 1.5 * np.cos(t), 4 + 1.5 * np.sin(t), sway - np.pi / 4),
    }


def one_by_one(solve: Callable[[Array, Array], Array], path: Array, seed: Array) -> Array:
    """Each answer is the seed of the next."""
    answers = []
    for pose in path:
        seed = solve(pose, seed)
        answers.append(seed)
    return np.array(answers)


def compare_methods(count: int, points: int, pictures: Path) -> None:
    joints = ARM.random_joints(count)
    validation = ARM.random_joints(points, 1)
    poses = ARM.forward(joints)
    model = crisp_ik.train(ARM, joints, ARM.forward(joints), "crisp")

    def miss(svm: StructuredSvm) -> float:
        wanted = ARM.forward(validation)
        answers = np.array([svm.solve(pose, ARM.middle) for pose in wanted])
        return score(ARM, answers, wanted).position

    svm = min((StructuredSvm(ARM, joints, poses, gamma) for gamma in (0.3, 1.0, 3.0)), key=miss)
    joint_loss = ReferenceCrisp(ARM, model.contents.data.joints, model.alpha, joint_space_loss=True)
    methods = {
        "OCSVM": lambda path, seed: one_by_one(svm.solve, path, seed),
        "NN": NeuralNetwork(ARM, joints, poses, epochs=2 * points).solve_path,
        "CRiSP-R": lambda path, seed: one_by_one(joint_loss.solve, path, seed),
        "CRiSP-FK": lambda path, seed: model.solve_path(path, seed).joints,
    }
    figure = Figure(figsize=(11, 5), constrained_layout=True)
    rows = []
    for panels, (name, path) in zip(figure.subplots(2, 4), paths(points).items(), strict=True):
        for panel, (method, solve_path) in zip(panels, methods.items(), strict=True):
            answers = solve_path(path, _START)
            s = score(ARM, answers, path)
            paper = published.PLANAR[name][method]
            position = f"{cell(100 * s.position)} ({cell(100 * s.position_rmse)})"
            rows.append(
                [
                    name,
                    method,
                    paper[0],
                    position,
                    paper[1],
                    f"{cell(s.orientation)} ({cell(s.orientation_rmse)})",
                ]
            )
            panel.plot(*ARM.forward(answers)[:, :2].T, ".", color=COLOURS["hybrid"])
            panel.plot(*path[:, :2].T, color="black", linewidth=0.7)
            panel.set(title=method, xlabel="m")
            panel.set_aspect("equal", "datalim")
    header = [
        "Path",
        "Method",
        "Published position (cm)",
        "Position",
        "Published orientation (rad)",
        "Orientation",
    ]
    print_table("Planar arm: the paper's measure (true RMSE)", header, rows)
    save(figure, pictures / "planar_methods.png")


def bias_curves(count: int, points: int, steps: int, pictures: Path) -> None:
    joints = ARM.random_joints(count)
    signs = np.random.default_rng(0).choice([-1, 1], 5)
    kinds = {
        "joint bias (degrees)": (
            np.geomspace(0.001, 10, steps),
            lambda b: ARM.biased(np.radians(b)),
        ),
        "link bias (cm)": (
            np.geomspace(0.001, 10, steps),
            lambda b: arms.planar(2 + signs * b / 100),
        ),
    }
    figure = Figure(figsize=(10, 6), constrained_layout=True)
    rows = []
    for panels, (kind, (biases, believed)) in zip(
        figure.subplots(2, 2).T, kinds.items(), strict=True
    ):
        curves: dict[tuple[str, str], list] = {}
        for bias in biases:
            robot = believed(bias)
            models = {
                method: crisp_ik.train(robot, joints, ARM.forward(joints), method)
                for method in ("crisp", "hybrid")
            }
            for name, path in paths(points).items():
                answers = {
                    method: model.solve_path(path, _START).joints
                    for method, model in models.items()
                }
                answers["PyBullet"] = BulletIK(robot, 1000).solve_path(path, _START)
                for method, each in answers.items():
                    curves.setdefault((method, name), []).append(score(ARM, each, path))
                rows.append(
                    [
                        kind,
                        bias,
                        name,
                        *(100 * curves[method, name][-1].position_rmse for method in answers),
                    ]
                )
        for (method, name), scores in curves.items():
            style = {
                "color": COLOURS.get(method, COLOURS["urdf"]),
                "linestyle": "-" if name == "eight" else "--",
            }
            panels[0].loglog(
                biases, [100 * s.position_rmse for s in scores], label=f"{method}, {name}", **style
            )
            panels[1].loglog(biases, [s.orientation_rmse for s in scores], **style)
        panels[0].set(ylabel="position RMSE (cm)")
        panels[1].set(xlabel=kind, ylabel="orientation RMSE (rad)")
    figure.axes[0].legend(fontsize=8, ncol=3, loc="lower left", bbox_to_anchor=(0, 1))
    print_table(
        "Planar arm under bias, position RMSE in cm",
        ["Kind", "Bias", "Path", "crisp", "hybrid", "PyBullet"],
        rows,
    )
    save(figure, pictures / "planar_bias.png")
