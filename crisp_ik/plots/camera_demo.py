"""The picture of `crisp-ik demo-camera`."""

import numpy as np
from matplotlib.figure import Figure

from crisp_ik.arrays import Array
from crisp_ik.plots.figure import COLOURS

NAMES = {"before": "the URDF alone", "after": "crisp_ik"}


def camera_figure(picture: Array, misses: dict[str, Array]) -> Figure:
    """One of the pictures, and the true tip's miss of each mark."""
    figure = Figure(figsize=(11, 3.6), constrained_layout=True)
    view, bars = figure.subplots(1, 2)
    view.imshow(picture, cmap="gray", vmin=0, vmax=255)
    view.set(title="One of the rendered views", xticks=[], yticks=[])
    for place, name, colour in ((0.8, "before", "urdf"), (1.2, "after", "hybrid")):
        sizes = 1e3 * np.linalg.norm(misses[name], axis=1)
        bars.bar(
            np.arange(len(sizes)) + place,
            sizes,
            0.4,
            color=COLOURS[colour],
            label=f"{NAMES[name]}: mean {sizes.mean():.2g} mm",
        )
    bars.set(
        title="The true tip's miss (simulated)",
        xlabel="mark on the sheet",
        xticks=range(1, 5),
        xticklabels=list("ABCD"),
        ylabel="mm",
        yscale="log",
        ylim=(1e-2, 1e2),
    )
    bars.legend(loc="upper center", ncol=2)
    return figure
