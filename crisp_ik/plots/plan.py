"""A picture of a calibration's moves, to look at before the arm makes them."""

from collections.abc import Sequence
from itertools import pairwise, product
from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from scipy.spatial import ConvexHull

from crisp_ik.arrays import Array
from crisp_ik.collision.bodies import Obstacle
from crisp_ik.description.ground import Grounded, ground_of
from crisp_ik.description.robot import Robot
from crisp_ik.files import PathLike
from crisp_ik.plots.figure import COLOURS, as_text, save

_VIEWS = {"From above": (0, 1), "From the side": (0, 2), "From the front": (1, 2)}
_STEPS = 8  # postures drawn of each move
_MARGIN = 0.15  # m around the sweep


class Sweep(NamedTuple):
    """`landmarks` are points of the board, or a camera's places. All is on the ground's axes."""

    robot: Robot
    views: Array
    landmarks: Array
    obstacles: Sequence[Obstacle]
    tool_box: Array | None


def draw_plan(path: PathLike, sweep: Sweep) -> None:
    postures = np.vstack([np.linspace(a, b, _STEPS) for a, b in pairwise(sweep.views)])
    joints = Grounded(sweep.robot, sweep.robot.tip).origins(postures)
    skeletons = np.concatenate([np.zeros((len(joints), 1, 3)), joints], axis=1)
    everything = np.vstack([skeletons.reshape(-1, 3), sweep.landmarks])
    extent = np.array([everything.min(axis=0) - _MARGIN, everything.max(axis=0) + _MARGIN])
    figure = Figure(figsize=(14, 5.4), layout="constrained")
    for axes, (title, shown) in zip(figure.subplots(1, 3), _VIEWS.items(), strict=True):
        columns = list(shown)
        lines = LineCollection(list(skeletons[..., columns]), colors=COLOURS["hybrid"], alpha=0.08)
        axes.add_collection(lines)
        axes.plot(*skeletons[:, -1, columns].T, color=COLOURS["crisp"], lw=0.8, label="the tool")
        axes.plot(*skeletons[0][:, columns].T, "o-", color="black", label="the arm at the start")
        axes.plot(*sweep.landmarks[:, columns].T, "s", color="dimgrey", ms=2, label="what is seen")
        _draw_obstacles(axes, sweep, columns, extent)
        if sweep.tool_box is not None:
            box = np.array(list(product(*sweep.tool_box[:, columns].T)))[[0, 1, 3, 2, 0]]
            axes.plot(*box.T, "--", color="black", lw=1, label="the tool's box")
        axes.set(title=title, aspect="equal", xlim=extent[:, shown[0]], ylim=extent[:, shown[1]])
        axes.set(xlabel=f"{'xyz'[shown[0]]} (m)", ylabel=f"{'xyz'[shown[1]]} (m)")
    handles, labels = axes.get_legend_handles_labels()
    named = dict(zip(labels, handles, strict=True))
    figure.legend(named.values(), named.keys(), loc="outside lower center", ncols=6)
    figure.suptitle(f"The sweep of the joints, in {as_text(ground_of(sweep.robot))}")
    save(figure, path)


def _draw_obstacles(axes: Axes, sweep: Sweep, columns: list[int], extent: Array) -> None:
    """Only the part near the sweep, since a floor or a sloping table would hide it all."""
    ground = ground_of(sweep.robot)
    fixed = sweep.robot.tree.fixed_to(ground)
    colours: dict[str, str] = {}
    for obstacle in sweep.obstacles:
        if (obstacle.link or ground) not in fixed:
            continue
        pose = fixed[obstacle.link or ground] @ obstacle.matrix
        around = obstacle.shape.padding * np.vstack([np.eye(3), -np.eye(3)])
        own = (obstacle.shape.corners[:, None] + around).reshape(-1, 3)
        outline = _cut_to(own @ pose[:3, :3].T + pose[:3, 3], extent)[:, columns]
        if len(outline) > 2:
            colour = colours.setdefault(obstacle.name, f"C{3 + len(colours)}")
            outline = outline[ConvexHull(outline, qhull_options="QJ").vertices]
            axes.fill(*outline.T, color=colour, alpha=0.06, label=as_text(obstacle.name), zorder=0)


def _cut_to(points: Array, extent: Array) -> Array:
    """Corners of the part of the points' hull that is inside a box."""
    for axis, side in product(range(3), range(2)):
        if len(points) > 4:
            points = points[ConvexHull(points, qhull_options="QJ").vertices]
        depths = (points[:, axis] - extent[side, axis]) * (1 - 2 * side)
        inside, outside = points[depths >= 0], points[depths < 0]
        shares = depths[depths >= 0, None] / (depths[depths >= 0, None] - depths[depths < 0])
        crossings = inside[:, None] + shares[..., None] * (outside - inside[:, None])
        points = np.vstack([inside, crossings.reshape(-1, 3)])
    return points
