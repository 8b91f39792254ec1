"""The demo's picture: the arm, and each run's true tip against the commanded path."""

from collections.abc import Mapping

import numpy as np
from matplotlib.figure import Figure

from crisp_ik.arrays import Array
from crisp_ik.description.robot import Robot
from crisp_ik.plots.figure import COLOURS
from crisp_ik.sim.camera import Photograph

NAMES = {"urdf": "URDF alone", "crisp": "crisp", "hybrid": "hybrid"}


def demo_figure(
    path: Array, tips: Mapping[str, Array], rms_mm: Mapping[str, float], joints: Array
) -> Figure:
    figure = Figure(figsize=(11, 3.5), constrained_layout=True)
    arm, *panels = figure.subplots(1, 4, gridspec_kw={"width_ratios": [1.5, 1, 1, 1]})
    photograph = Photograph(Robot.panda(), joints, eye=(1.0, -1.45, 0.85), target=(0.22, 0.0, 0.37))
    arm.imshow(photograph.image)
    arm.axis("off")
    for method in ("urdf", "hybrid"):
        arm.plot(*photograph.project(tips[method]), color=COLOURS[method], linewidth=0.8)

    def side_view(points: Array) -> Array:
        """Millimetres from the path's centre, seen from the side and a little above."""
        x, y, z = 1e3 * (points[:, :3] - path[:, :3].mean(axis=0)).T
        return np.array([x, z * np.cos(0.3) + y * np.sin(0.3)])

    everything = side_view(np.vstack([path[:, :3], *tips.values()]))
    for panel, (method, tip) in zip(panels, tips.items(), strict=True):
        panel.plot(*side_view(tip), color=COLOURS[method], linewidth=2.2, label="true tip")
        panel.plot(
            *side_view(path), color="black", linewidth=0.6, linestyle="--", label="commanded"
        )
        panel.set_title(f"{NAMES[method]}: {rms_mm[method]:.3g} mm RMS")
        panel.set(
            xlim=(everything[0].min() - 5, everything[0].max() + 5), xlabel="mm", aspect="equal"
        )
        panel.set(ylim=(everything[1].min() - 20, everything[1].max() + 5))
        panel.legend(loc="lower center", ncol=2, fontsize=8, frameon=False)
    return figure
