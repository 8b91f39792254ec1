"""Calibrating simulated arms from rendered pictures, against OpenCV's hand-eye: `make camera`."""

import argparse
import resource
import time
from collections.abc import Callable, Iterator

import numpy as np
from scipy.spatial.transform import Rotation

import crisp_ik
from benchmarks.imperfect_arm import ImperfectArm
from benchmarks.independent import urdf_forward
from benchmarks.output import print_hardware, print_table
from crisp_ik.arrays import Array
from crisp_ik.data.pictures import Album, Picture
from crisp_ik.description.urdf_text import with_origins
from crisp_ik.measurements.setup import Setup
from crisp_ik.poses import rigid, to_matrices
from crisp_ik.sim.camera_rig import BOARD_IN_BASE, CAMERA_IN_TIP, LOOKING_DOWN
from crisp_ik.trainer.pictures import Views, views_of
from crisp_ik.trainer.viewpoints import choose_views
from crisp_ik.vision.opencv import cv2
from crisp_ik.vision.rendering import WEBCAM, Renderer

PANDA, BOARD = crisp_ik.Robot.panda(), crisp_ik.Board()
EVERYWHERE = PANDA.random_joints(2000, 99)
Camera = Callable[[Array], Array]


def true_camera(seed: int, sag: bool = False) -> Camera:
    """Its poses in the board's frame, on a Panda off by 1 mm a link and half a degree a joint."""
    rng = np.random.default_rng(seed)
    origins = {}
    for joint in PANDA.joints:
        shift, turn = rng.normal(size=3), np.radians(0.5) * rng.choice([-1, 1]) * joint.axis
        origins[joint.name] = joint.origin @ rigid(
            1e-3 * shift / np.linalg.norm(shift), Rotation.from_rotvec(turn)
        )
    arm = crisp_ik.Robot(with_origins(PANDA.urdf, origins), PANDA.tip, PANDA.base)
    elastic = ImperfectArm(PANDA, seed=seed)
    return lambda joints: (
        np.linalg.inv(BOARD_IN_BASE)
        @ to_matrices(urdf_forward(arm, joints + sag * elastic.sag(joints)))
        @ CAMERA_IN_TIP
    )


def planned_views(count: int, seed: int) -> Array:
    checker = crisp_ik.CollisionChecker(PANDA, floor=0.0)
    rough = Setup("board", "camera", np.linalg.inv(BOARD_IN_BASE), CAMERA_IN_TIP)
    return choose_views(
        PANDA,
        rough,
        BOARD.corners,
        WEBCAM,
        LOOKING_DOWN,
        count,
        lambda a, b: checker.collision_between(a, b) is None,
        seed,
    )


def photographed(
    camera: Camera, joints: Array, renderer: Renderer, known_lens: bool = True
) -> Views:
    boards = np.linalg.inv(camera(joints))
    pictures = (
        Picture(str(i), row, lambda i=i: renderer.picture(boards[i]))
        for i, row in enumerate(joints)
    )
    return views_of(Album(pictures, renderer.lens if known_lens else None), PANDA, BOARD)


def true_errors(model: crisp_ik.Model, camera: Camera) -> Array:
    return np.linalg.norm(model.forward(EVERYWHERE)[:, :3] - camera(EVERYWHERE)[:, :3, 3], axis=1)


def best_hand_eye(views: Views, camera: Camera) -> float:
    """The mean error of the best of OpenCV's five methods, each with the board's mean place."""
    tips, boards = PANDA.chain.forward(views.corners.joints), to_matrices(views.corners.boards)
    errors = []
    for method in range(5):
        turn, shift = cv2.calibrateHandEye(
            tips[:, :3, :3], tips[:, :3, 3], boards[:, :3, :3], boards[:, :3, 3], method=method
        )
        mount = rigid(shift.ravel(), Rotation.from_matrix(turn))
        places = tips @ mount @ boards
        board = rigid(places[:, :3, 3].mean(axis=0), Rotation.from_matrix(places[:, :3, :3]).mean())
        believed = np.linalg.inv(board) @ PANDA.chain.forward(EVERYWHERE) @ mount
        errors.append(np.linalg.norm((believed - camera(EVERYWHERE))[:, :3, 3], axis=1).mean())
    return min(errors)


def accuracy(arms: int) -> Iterator[list[object]]:
    plans = [planned_views(60, seed) for seed in range(arms)]
    for name, sag, paper, known_lens in (
        ("as described", False, {}, True),
        ("lens fitted too", False, {}, False),
        ("gravity sag", True, {}, True),
        ("printed 1% large", False, {"scale": 1.01}, True),
        ("bowed by 0.5 mm", False, {"bow": 5e-4}, True),
    ):
        figures = []
        for seed, joints in enumerate(plans):
            camera = true_camera(seed, sag)
            views = photographed(camera, joints, Renderer(BOARD, seed=seed, **paper), known_lens)
            model = crisp_ik.train_setups(PANDA, [views.corners])
            errors, expected = true_errors(model, camera), model.expected_error(EVERYWHERE)
            figures.append(
                [
                    1e3 * best_hand_eye(views, camera),
                    1e3 * errors.mean(),
                    1e3 * expected.mean(),
                    np.mean(errors < 2 * expected),
                ]
            )
        hand_eye, mean, expected, within = np.mean(figures, axis=0)
        yield [
            name,
            hand_eye,
            mean,
            np.max(figures, axis=0)[1],
            hand_eye / mean,
            expected,
            f"{within:.0%}",
        ]


def cost() -> Iterator[list[object]]:
    for count in (100, 1000):
        joints = np.vstack([planned_views(100, seed) for seed in range(count // 100)])[:count]
        renderer, boards, rendering = Renderer(BOARD), np.linalg.inv(true_camera(0)(joints)), [0.0]

        def load(
            board: Array, renderer: Renderer = renderer, spent: list[float] = rendering
        ) -> Array:
            began, picture = time.perf_counter(), renderer.picture(board)
            spent[0] += time.perf_counter() - began
            return picture

        began = time.perf_counter()
        pictures = (
            Picture("", row, lambda board=board: load(board))
            for row, board in zip(joints, boards, strict=True)
        )
        crisp_ik.train_setups(PANDA, [views_of(Album(pictures, WEBCAM), PANDA, BOARD).corners])
        yield [
            count,
            time.perf_counter() - began - rendering[0],
            resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6,
        ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--arms", type=int, default=10)
    parser.add_argument("--only", choices=("accuracy", "cost"))
    arguments = parser.parse_args()
    print_hardware()
    if arguments.only != "accuracy":
        print_table("Finding the corners and training", ["Pictures", "Seconds", "Peak GB"], cost())
    if arguments.only != "cost":
        header = [
            "Case",
            "Hand-eye",
            "hybrid",
            "Worst arm",
            "Times better",
            "Expected",
            "Within twice expected",
        ]
        print_table(
            "The camera's true position over the workspace, mean mm",
            header,
            accuracy(arguments.arms),
        )


if __name__ == "__main__":
    main()
