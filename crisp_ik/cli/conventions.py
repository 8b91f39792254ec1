"""Naming the right --euler, when a table's angles were read by the wrong one."""

import io
from argparse import Namespace
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stderr, redirect_stdout
from typing import TYPE_CHECKING

from crisp_ik.cli import measurement_options
from crisp_ik.errors import DataError, InputError

if TYPE_CHECKING:
    from crisp_ik.description.robot import Robot
    from crisp_ik.model import Model

_USUAL_ORDERS = ("rotvec", "xyz", "XYZ", "ZYZ")
_FITS = 0.01  # of the arm's length; the URDF misses rightly read rows by less
_CLEARLY_BETTER = 0.3


@contextmanager
def suspected(arguments: Namespace, robot: "Robot") -> Iterator[None]:
    """If the block refuses the rows, and another convention explains them, that is said instead."""
    try:
        yield
    except DataError:
        _require_the_best_order(arguments, robot)
        raise


def require_a_fit(arguments: Namespace, model: "Model") -> None:
    """Likewise, for rows that were not refused, but that the model misses by far."""
    miss = model.summary.held_out.get("urdf_median_mm", 0.0) / 1e3
    if miss > _FITS * model.robot.chain.length:
        _require_the_best_order(arguments, model.robot)


def _require_the_best_order(arguments: Namespace, robot: "Robot") -> None:
    if not arguments.euler or arguments.trust_data:
        return
    misses = {order: _miss(arguments, robot, order) for order in (arguments.euler, *_USUAL_ORDERS)}
    best = min(misses, key=misses.__getitem__)
    if misses[best] < min(_FITS * robot.chain.length, _CLEARLY_BETTER * misses[arguments.euler]):
        raise DataError(
            f"the angles do not seem to be {arguments.euler}: read as {best}, the URDF misses the "
            f"rows by only {1e3 * misses[best]:.2g} mm. Use --euler {best}",
        ) from None


def _miss(arguments: Namespace, robot: "Robot", order: str) -> float:
    from crisp_ik.trainer.recognition import miss_of, recognised

    other = Namespace(**vars(arguments) | {"euler": order})
    try:
        with redirect_stdout(io.StringIO()), redirect_stderr(io.StringIO()):
            rows, _ = measurement_options.setups_of(other, robot)[0]
        return miss_of(robot, recognised(robot, rows))
    except InputError:
        return float("inf")
