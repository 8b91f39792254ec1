"""The Panda experiments: a spiral and three circles, under joint and link bias."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from scipy.spatial.transform import Rotation

import crisp_ik
from benchmarks.bullet_ik import BulletIK
from benchmarks.output import cell, print_table
from benchmarks.paper import published
from benchmarks.paper.scoring import Score, score
from crisp_ik.arrays import Array
from crisp_ik.data.sampling import joints_reaching, poses_around
from crisp_ik.description.robot import PANDA_HOME
from crisp_ik.plots.figure import save

PANDA = crisp_ik.Robot.panda()
PATHS = ("spiral", "circle 0", "circle -pi/4", "circle +pi/4")
# The paper does not say how its samples' joints were found. Ours are IK solutions from seeds that
# are scattered by this many radians, which spreads them over the arm's spare motion.
_SEED_SPREAD = 0.1
_POINTS = 200  # along the path
_RADIUS = 0.03  # m


@dataclass(frozen=True)
class Task:
    joints: Array  # the samples
    paths: dict[str, tuple[Array, Array]]  # poses, and the joints to start from


def _centre(distance: float, tilt: float) -> tuple[Array, Array]:
    """A pose with the tool down, tilted about the base's y axis; and a posture that reaches it."""
    turn = Rotation.from_euler("xzy", [np.pi, np.pi / 2, tilt])
    pose = np.array([0, distance, 0.044, *turn.as_quat()])
    return pose, crisp_ik.Model.nominal(PANDA).solve(pose, (np.pi / 2, *PANDA_HOME[1:])).joints


def _ring(centre: Array, angles: Array, radius: Array | float, depth: Array | float) -> Array:
    poses = np.tile(centre, (len(angles), 1))
    poses[:, :3] += np.column_stack(
        [radius * np.cos(angles), 0 * angles - depth, radius * np.sin(angles)]
    )
    return poses


def spiral_task(count: int) -> Task:
    """Samples from a 20 cm cube, with the tool turned by up to 0.5 rad about each axis."""
    rng = np.random.default_rng(0)
    centre, posture = _centre(0.45, 0.0)
    poses = poses_around(centre, count + count // 4, 0.1, 0.5, rng)
    depth = 0.06 * (0.5 - np.abs(np.linspace(-1, 1, _POINTS)))
    path = _ring(centre, np.linspace(0, 12 * np.pi, _POINTS), _RADIUS, depth)
    return Task(
        joints_reaching(PANDA, poses, posture, _SEED_SPREAD, rng)[:count],
        {"spiral": (path, posture)},
    )


def circle_task(count: int) -> Task:
    """Samples from a torus 1 cm thick, at the two tilts. The upright circle is out of sample."""
    rng = np.random.default_rng(0)
    samples = []
    paths = {}
    for name, tilt in zip(PATHS[1:], (0.0, -np.pi / 4, np.pi / 4), strict=True):
        centre, posture = _centre(0.55, tilt)
        paths[name] = _ring(centre, np.linspace(0, 2 * np.pi, _POINTS), _RADIUS, 0.0), posture
        if tilt:
            around, across = rng.uniform(0, 2 * np.pi, (2, count))
            offset = 0.01 * np.sqrt(rng.uniform(size=count))
            poses = _ring(
                centre, around, _RADIUS + offset * np.cos(across), offset * np.sin(across)
            )
            samples.append(joints_reaching(PANDA, poses, posture, _SEED_SPREAD, rng)[: count // 2])
    return Task(np.vstack(samples), paths)


def run(count: int, biases: list[tuple[float, str]], pictures: Path) -> None:
    tasks = (spiral_task(count), circle_task(count))
    scores = {}
    refused = []
    for amount, unit in biases:
        believed = (
            PANDA.biased(np.radians(amount))
            if unit == "deg"
            else PANDA.biased(link_bias=amount / 1e3)
        )
        bullet = BulletIK(believed)
        crisp_models = []
        for task in tasks:
            models = [
                crisp_ik.train(believed, task.joints, PANDA.forward(task.joints), method)
                for method in ("crisp", "hybrid")
            ]
            crisp_models.append(models[0])
            for name, (path, start) in task.paths.items():
                answers = [model.solve_path(path, start) for model in models]
                refused += [
                    f"{model.method}, {name}, {amount} {unit}: "
                    f"{answer[answer.first_failure].status}"
                    for model, answer in zip(models, answers, strict=True)
                    if not answer
                ]
                joints = [*(answer.joints for answer in answers), bullet.solve_path(path, start)]
                scores[amount, unit, name] = [score(PANDA, each, path) for each in joints]
        if amount == 0:
            _draw_weights(tasks, crisp_models, pictures)
    _report("position", "mm", 1e3, published.PANDA_POSITION, scores)
    _report("orientation", "1e-4 rad", 1e4, published.PANDA_ORIENTATION, scores)
    print(f"\nPaths that were refused: {'; '.join(refused) or 'none'}")


def _report(
    what: str, unit: str, factor: float, figures: dict, scores: dict[tuple, list[Score]]
) -> None:
    rows = []
    ratios = []
    for (amount, kind, name), methods in scores.items():
        paper = figures[amount, kind][PATHS.index(name)]
        ours = [(factor * getattr(s, what), factor * getattr(s, f"{what}_rmse")) for s in methods]
        cells = [f"{cell(measure)} ({cell(rmse)})" for measure, rmse in ours]
        ratios.append([paper[0] / measure for measure, _ in ours[:2]])
        rows.append(
            [
                f"{amount} {kind}",
                name,
                paper[0],
                cells[0] + " *" * int(ratios[-1][0] < 1),
                cells[1],
                paper[1],
                cells[2],
            ]
        )
    header = [
        "Bias",
        "Path",
        "Published CRiSP-FK",
        "crisp",
        "hybrid",
        "Published PyBullet",
        "PyBullet",
    ]
    print_table(f"Panda {what}, {unit}: the paper's measure (true RMSE)", header, rows)
    crisp, hybrid = np.transpose(ratios)
    print(
        f"\ncrisp matches or beats {np.sum(crisp >= 1)} of {len(rows)} published cells (* marks "
        f"the others). hybrid beats {np.sum(hybrid >= 100)} by 100 times; its least lead is "
        f"{hybrid.min():,.0f} times."
    )


def _draw_weights(tasks: tuple[Task, Task], models: list[crisp_ik.Model], pictures: Path) -> None:
    figure = Figure(figsize=(10, 4.2), constrained_layout=True)
    for panel, task, model, name in zip(
        figure.subplots(1, 2), tasks, models, (PATHS[0], PATHS[3]), strict=True
    ):
        path = task.paths[name][0]
        alpha = model.alpha(path[25])
        samples = 100 * model.contents.data.poses
        order = np.argsort(np.abs(alpha))
        top = np.abs(alpha).max()
        dots = panel.scatter(
            *samples[order][:, [0, 2]].T, c=alpha[order], s=3, cmap="coolwarm", vmin=-top, vmax=top
        )
        panel.plot(*100 * path[:, [0, 2]].T, color="black", linewidth=0.7)
        panel.plot(*100 * path[25, [0, 2]], "k*", markersize=12)
        panel.set(title=name, xlabel="x (cm)", ylabel="z (cm)", aspect="equal")
        figure.colorbar(dots, ax=panel, label="alpha of each sample")
    save(figure, pictures / "alpha.png")
