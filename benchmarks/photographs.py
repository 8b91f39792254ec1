"""Calibrating real arms from real photographs, beside hand-eye calibration: `make camera`.

The score is the RMS distance of the board's middle from where each held-out picture shows it, by
cross-validation in three folds. There is no outside instrument, so it measures consistency.
"""

import os
from collections.abc import Iterator, Sequence
from importlib.util import find_spec
from pathlib import Path

import numpy as np

import crisp_ik
from benchmarks import hand_eye
from benchmarks.output import print_table
from crisp_ik.arrays import Array, rms
from crisp_ik.data.corner_table import read_corner_table
from crisp_ik.measurements.paper import MEASURED_TOLERANCE
from crisp_ik.trainer.mount import lens_of
from crisp_ik.trainer.pictures import Given, views_of_sightings
from crisp_ik.trainer.recognition import recognised

_FOLDS = 3
_NACHI_SIZE = (2064, 1544)
_ABB_BOARD = (5, 7, 0.036195, 0.018256, "DICT_6X6_250")


def folds(rows: crisp_ik.Corners) -> Iterator[tuple[crisp_ik.Corners, crisp_ik.Corners]]:
    """The pictures to train on, and those to test on: every third."""
    for fold in range(_FOLDS):
        is_tested = np.arange(len(rows)) % _FOLDS == fold
        yield rows.take(~is_tested), rows.take(is_tested)


def by_peers(robot: crisp_ik.Robot, rows: crisp_ik.Corners) -> list[object]:
    """The scores of OpenCV's best method, chosen afterwards; a reprojection fit; robotkinecal."""
    of_opencv: list[list[Array]] = []
    of_reprojection = []
    of_robotkinecal = []
    for training, test in folds(recognised(robot, rows)):
        tips = robot.chain.forward(test.joints)
        answers = list(hand_eye.by_opencv(robot, training))
        of_opencv.append([misses(test, each.markers(tips)) for each in answers])
        refined = hand_eye.by_reprojection(robot, training, answers[0])
        of_reprojection.append(misses(test, refined.markers(tips)))
        if find_spec("robotkinecal"):
            markers = hand_eye.by_robotkinecal(robot, training, refined, test.joints)
            of_robotkinecal.append(misses(test, markers))
    best = min(rms_mm(method) for method in zip(*of_opencv, strict=False))
    last = rms_mm(of_robotkinecal) if of_robotkinecal else "not installed"
    return [best, rms_mm(of_reprojection), last]


def misses(test: crisp_ik.Corners, markers: Array) -> Array:
    return test.errors(markers, hand_eye.flat_paper(test))[0]


def rms_mm(of_folds: Sequence[Array]) -> float:
    return 1e3 * rms(np.concatenate(of_folds))


def summed_up(parts: list[crisp_ik.Evaluation]) -> list[object]:
    figures = crisp_ik.Evaluation.joined(parts).figures()
    return [figures["model_rms_mm"], f"{figures['within_twice_expected']:.0%}"]


def cross_validated(robot: crisp_ik.Robot, rows: crisp_ik.Corners) -> list[object]:
    parts = [
        crisp_ik.evaluate(crisp_ik.train_setups(robot, [training]), test)
        for training, test in folds(rows)
    ]
    return [len(rows), *by_peers(robot, rows), *summed_up(parts)]


def nachi(folder: Path) -> Iterator[list[object]]:
    robot = crisp_ik.Robot.from_urdf(folder / "nachi.urdf", "tool0", "base_link")
    board = crisp_ik.Chessboard(12, 9, 0.015)
    first = crisp_ik.read_pictures(
        folder / "first.csv", robot, board, size_tolerance=MEASURED_TOLERANCE
    ).corners
    yield ["Nachi, wrist camera", *cross_validated(robot, first)]
    model = crisp_ik.train_setups(robot, [first])
    seen = read_corner_table(folder / "later_corners.csv", robot, crisp_ik.TableFormat())
    later = views_of_sightings(seen, robot, _NACHI_SIZE, Given(lens_of(model))).corners
    parts = [
        crisp_ik.evaluate(crisp_ik.register(model, training), test)
        for training, test in folds(later)
    ]
    row = [len(later), *by_peers(robot, later), *summed_up(parts)]
    yield ["Nachi, registered 15 days later", *row]


def abb(folder: Path) -> Iterator[list[object]]:
    robot = crisp_ik.Robot.from_urdf(folder / "abb.urdf", "tool0")
    lenses = {"": None, ", its given lens": crisp_ik.read_lens(folder / "given_lens.yaml")}
    for words, lens in lenses.items():
        views = crisp_ik.read_pictures(
            folder / "views.csv",
            robot,
            crisp_ik.Board(*_ABB_BOARD),
            lens,
            size_tolerance=MEASURED_TOLERANCE,
        )
        yield [f"ABB, fixed camera{words}", *cross_validated(robot, views.corners)]


def main() -> None:
    if "CRISP_IK_DATA" not in os.environ:
        print("Set CRISP_IK_DATA to the folder of the public sets; see docs/benchmarks.md.")
        return
    data = Path(os.environ["CRISP_IK_DATA"])
    print_table(
        "Real photographs, held out: RMS mm",
        [
            "Set",
            "Pictures",
            "OpenCV's best",
            "Reprojection",
            "robotkinecal",
            "crisp_ik",
            "Within twice expected",
        ],
        [*nachi(data / "nachi_chessboard"), *abb(data / "abb_fixed_camera")],
    )


if __name__ == "__main__":
    main()
