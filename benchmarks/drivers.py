"""Whole calibrations by Python drivers, on simulated arms: part of `make camera`."""

import argparse
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
from scipy.spatial.transform import Rotation

import crisp_ik
from benchmarks import desk_cells
from benchmarks.desk_cells import Desk
from benchmarks.output import print_table
from crisp_ik import Model, Points
from crisp_ik.arrays import Array
from crisp_ik.calibration.assisting import LONGEST_NUDGE, Assistant, Choice
from crisp_ik.calibration.driven import driving
from crisp_ik.motion.limits import MotionLimits
from crisp_ik.poses import rigid
from crisp_ik.trainer.touches import TouchSession, planned_touches

_EYE = 1e-4  # m by which a person misjudges a touch, on each axis
_HAND_TILT = 0.35  # rad, at most, about each axis
_FIXTURES = np.array([[0.35, -0.25, 0.02], [0.6, -0.2, 0.1], [0.55, 0.25, 0.02], [0.35, 0.2, 0.2]])


class Quiet:
    def say(self, words: str) -> None:
        pass

    def agrees(self, _question: str) -> bool:
        return True


def calibrated(desk: Desk, folder: Path, views: int, touches: list[Points]) -> Model:
    has_shapes = "<collision" in desk.robot.urdf
    care = crisp_ik.Care(ignore_collisions=not has_shapes, settle=1e-3)
    options = {"board": desk.board, "touches": touches, "care": care, "operator": Quiet()}
    return crisp_ik.calibrate(desk.robot, desk, desk, folder / "arm.npz", views, **options)


def places(desk: Desk) -> tuple[str, Array, Array]:
    """What is touched: the frame, its pose in the base, and the points in it."""
    if desk.on_wrist:
        return "board", desk.standing, np.array(list(desk.board.marks.values()))
    return desk.robot.base, np.eye(4), _FIXTURES


def downward(desk: Desk, rng: np.random.Generator) -> Rotation:
    leaning = Rotation.from_rotvec(rng.uniform(-1, 1, 3) * [_HAND_TILT, _HAND_TILT, 1.0])
    return leaning * Rotation.from_rotvec([np.pi, 0, 0])


def reach(desk: Desk, model: Model, pose: Array, **query: str) -> crisp_ik.Solution:
    loose = {"orientation_tolerance": 0.8, "free_axis": True} if desk.robot.dof < 6 else {}
    return model.solve(pose, desk.read_joints(), link=desk.robot.tip, **query, **loose)


def touches_by_hand(desk: Desk, repeats: int, rng: np.random.Generator) -> Points:
    frame, in_base, points = places(desk)
    nominal = Model.nominal(desk.robot)
    rows = []
    for point in points.repeat(repeats, axis=0):
        seen = (in_base @ [*point, 1])[:3] + rng.normal(0, _EYE, 3)
        asked = rigid(seen, downward(desk, rng))
        if desk.robot.dof < 6:  # A hand rolls the wrist too.
            desk.move_to(np.append(desk.read_joints()[:-1], rng.uniform(-1.5, 1.5)))
        for _ in range(12):
            desk.move_to(reach(desk, nominal, asked).joints)
            gap = seen - desk.tip()[:3, 3]
            if np.linalg.norm(gap) < 3 * _EYE:
                break
            asked[:3, 3] += 0.8 * gap
        if np.linalg.norm(gap) < 10 * _EYE:
            rows.append([*desk.read_joints(), *point])
    joints, touched = np.hsplit(np.array(rows), [desk.robot.dof])
    return replace(Points.of(desk.robot, joints, touched), frame=frame, marker=desk.robot.tip)


def touches_with_help(desk: Desk, model: Model, table: Path, rng: np.random.Generator) -> int:
    """A simulated person presses the keys. Returns how many touches were made."""
    marks = {f"mark {letter}": place for letter, place in desk.board.marks.items()}
    session = TouchSession(table, model, planned_touches(marks, "board", [desk.robot.tip], 3))
    points = np.array(list(marks.values()))
    misjudged = rng.normal(0, _EYE, 3)

    def keys() -> Array | Choice:
        nonlocal misjudged
        tip = np.linalg.solve(desk.standing, desk.tip())[:3, 3]
        gap = points[np.linalg.norm(points - tip, axis=1).argmin()] + misjudged - tip
        if np.linalg.norm(gap) > 2 * _EYE:
            return np.clip(gap * [1, -1, -1], -LONGEST_NUDGE, LONGEST_NUDGE)
        misjudged = rng.normal(0, _EYE, 3)
        return Choice.SAVE

    checker = crisp_ik.CollisionChecker(model.geometry)
    with driving(desk, MotionLimits.of(desk.robot), 1e-3) as arm:
        Assistant(model, arm, checker, Quiet(), keys).run(session)
    return len(session.joints)


def true_misses(desk: Desk, model: Model) -> tuple[float, float]:
    """The RMS miss in mm of the tool, sent to points over the work; and the expected one."""
    rng = np.random.default_rng(0)
    frame, in_base, points = places(desk)
    rows = []
    for _ in range(100):
        point = (in_base @ [*rng.dirichlet(np.ones(4)) @ points, 1])[:3]
        point[2] += rng.uniform(0, 0.1) * desk.robot.chain.length
        pose = np.linalg.solve(in_base, rigid(point, downward(desk, rng)))
        answer = reach(desk, model, pose, frame=frame)
        if answer.ok:
            desk.move_to(answer.joints)
            rows.append([np.linalg.norm(desk.tip()[:3, 3] - point), answer.expected_error])
    miss, expected = 1e3 * np.sqrt(np.mean(np.square(rows), axis=0))
    return miss, expected


def tips_along(desk: Desk, joints: Array) -> Array:
    tips = []
    for row in joints:
        desk.move_to(row)
        tips.append(np.linalg.solve(desk.standing, desk.tip())[:3, 3])
    return np.array(tips)[20:]  # The first rows take up the play.


def transfer_row(first: tuple[Desk, Model], second: tuple[Desk, Model]) -> list[float]:
    times = np.linspace(0, 20, 600)[:, None]
    episode = [0, 0.1, 0.3, 0.9, 0] + 0.3 * np.sin(times * [0.7, 0.9, 1.1, 1.3, 0.5])
    shown = tips_along(first[0], episode)
    rows = (episode, crisp_ik.transfer(episode, first[1], second[1]))
    return [1e3 * np.linalg.norm(tips_along(second[0], r) - shown, axis=1).mean() for r in rows]


def rows(seeds: int, views: int, hobby_arms: list[tuple[Desk, Model]]) -> Iterator[list[object]]:
    makers = {
        "SO-101": desk_cells.so101,
        "Panda, wrist camera": desk_cells.panda_with_a_wrist_camera,
        "Panda, fixed camera": desk_cells.panda_with_a_fixed_camera,
    }
    for name, make in makers.items():
        for seed in range(seeds):
            desk = make(seed)
            rng = np.random.default_rng(seed)
            with TemporaryDirectory() as temporary:
                folder = Path(temporary)
                unaided = calibrated(desk, folder, views, [])
                by_hand = touches_by_hand(desk, 6, rng)
                model = calibrated(desk, folder, views, [by_hand])
                yield [name, seed, f"{len(by_hand)} by hand", *true_misses(desk, model)]
                if make is desk_cells.so101:
                    hobby_arms.append((desk, model))
                if make is desk_cells.panda_with_a_wrist_camera:
                    desk.move_to(desk.start)
                    count = touches_with_help(desk, unaided, folder / "arm_touches.csv", rng)
                    model = calibrated(desk, folder, views, [])
                    yield [name, seed, f"{count} assisted", *true_misses(desk, model)]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=3)
    parser.add_argument("--views", type=int, default=60)
    arguments = parser.parse_args()
    hobby_arms: list[tuple[Desk, Model]] = []
    header = ["Cell", "Seed", "Touches", "True miss (mm)", "Expected"]
    print_table("By Python drivers", header, rows(arguments.seeds, arguments.views, hobby_arms))
    pairs = map(transfer_row, hobby_arms, hobby_arms[1:])
    print_table("An episode on the next SO-101 (mm)", ["Replayed", "Transferred"], pairs)


if __name__ == "__main__":
    main()
