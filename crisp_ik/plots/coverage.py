"""Pictures of where a model is sure of itself, and of what its rows cover."""

import numpy as np
from matplotlib.figure import Figure

from crisp_ik.model import Model
from crisp_ik.plots.figure import COLOURS, as_text

_POSTURES = 4000


def error_maps(model: Model) -> list[Figure]:
    """The tip's expected error in the base frame, from above and from the side."""
    if model.method == "nominal":
        return []
    robot = model.robot
    joints = robot.random_joints(_POSTURES)
    errors = 1e3 * model.expected_error(joints, robot.base, robot.tip)
    tips = robot.forward(joints)
    measured = robot.forward(model.contents.measured_joints[:500])
    figures = []
    for vertical, view in ((1, "From above"), (2, "From the side")):
        figure = Figure(figsize=(4.6, 3.7), constrained_layout=True)
        panel = figure.subplots()
        cells = panel.hexbin(tips[:, 0], tips[:, vertical], errors, gridsize=18, cmap="YlOrRd")
        panel.plot(measured[:, 0], measured[:, vertical], ".", color="black", markersize=2)
        panel.set(title=view, xlabel="x (m)", ylabel=f"{'xyz'[vertical]} (m)", aspect="equal")
        figure.colorbar(cells, ax=panel, label="mm")
        figures.append(figure)
    return figures


def joint_coverage(model: Model) -> Figure:
    """A bar for each joint's range, with a tick for each row."""
    robot = model.robot
    units = np.where(robot.prismatic, 1e3, 180 / np.pi)
    joints = units * model.contents.measured_joints
    lower, upper = units * np.array(robot.span)
    figure = Figure(figsize=(6.5, 0.9 + 0.36 * robot.dof), constrained_layout=True)
    panel = figure.subplots()
    places = np.arange(robot.dof)
    panel.barh(places, upper - lower, 0.6, lower, color="0.88")
    panel.eventplot(
        joints[:2000].T, lineoffsets=places.tolist(), linelengths=0.6, color=COLOURS["hybrid"]
    )
    panel.set_yticks(places, [as_text(name) for name in robot.joint_names])
    panel.invert_yaxis()
    panel.set_xlabel("degrees, or mm for a joint that slides")
    return figure
