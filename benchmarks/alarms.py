"""How often `check` raises a false alarm, and finds a knocked joint, on the worn cell."""

import argparse
from collections import Counter

import numpy as np

import crisp_ik
from benchmarks.camera import BOARD, PANDA, planned_views, projected
from benchmarks.output import print_table
from crisp_ik.arrays import Array
from crisp_ik.sim.worn_cell import WornCell
from crisp_ik.trainer.mount import lens_of
from crisp_ik.vision.rendering import WEBCAM

_KNOCK = 0.002  # rad


def corners_at(
    cell: WornCell, joints: Array, lens: crisp_ik.Lens, rng: np.random.Generator, knock: Array
) -> crisp_ik.Corners:
    boards = np.array([cell.board_in_camera(cell.move_to(row + knock)) for row in joints])
    pixels = projected(cell, boards, rng)
    size = lens.width, lens.height
    return crisp_ik.Corners.of(PANDA, joints, pixels, BOARD.corners, size, lens, time_ordered=True)


def tally_of_cell(seed: int, checks: int) -> Counter[str]:
    cell = WornCell(seed)
    rng = np.random.default_rng(seed)
    tally = Counter[str]()
    unknocked = np.zeros(PANDA.dof)
    training = corners_at(cell, planned_views(60, seed), cell.factory_lens(WEBCAM), rng, unknocked)
    model = crisp_ik.train_setups(PANDA, [training])
    lens = lens_of(model)
    fresh = planned_views(80, 100 + seed)
    for number in range(checks):
        joints = rng.permutation(fresh)[:8]
        verdict = crisp_ik.check(model, corners_at(cell, joints, lens, rng, unknocked))
        tally["false alarms"] += not verdict.holds
        joint = number % PANDA.dof
        knock = _KNOCK * np.eye(PANDA.dof)[joint]
        verdict = crisp_ik.check(model, corners_at(cell, joints, lens, rng, knock))
        tally["found"] += not verdict.holds
        tally["named"] += verdict.cause == PANDA.joint_names[joint]
    return tally


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--cells", type=int, default=5)
    parser.add_argument("--checks", type=int, default=70)
    arguments = parser.parse_args()
    tally = sum(
        (tally_of_cell(n, arguments.checks) for n in range(arguments.cells)), Counter[str]()
    )
    row = [
        arguments.cells * arguments.checks,
        tally["false alarms"],
        tally["found"],
        tally["named"],
    ]
    header = ["Checks of each kind", "False alarms", "Knocks found", "With the right joint"]
    print_table("Eight fresh views (simulated); a knock is 2 mrad", header, [row])


if __name__ == "__main__":
    main()
