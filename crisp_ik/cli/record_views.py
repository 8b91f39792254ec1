"""The part of `record` that comes before a camera's large moves: the plan, and the question."""

import sys
from argparse import Namespace
from collections.abc import Callable
from functools import partial
from itertools import pairwise
from pathlib import Path

import numpy as np

from crisp_ik.arrays import Array
from crisp_ik.cli import board_options
from crisp_ik.cli.asking import answer_to, say
from crisp_ik.collision.checker import CollisionChecker
from crisp_ik.data.lens_file import write_lens
from crisp_ik.data.logbook import Logbook
from crisp_ik.data.pictures import lens_beside
from crisp_ik.data.reader import IMAGE
from crisp_ik.data.table import read_joints, write_table
from crisp_ik.description.robot import Robot
from crisp_ik.errors import InputError
from crisp_ik.limits import MAX_SUGGESTIONS
from crisp_ik.measurements.setup import Setup
from crisp_ik.model import Model, load
from crisp_ik.model.file import Contents
from crisp_ik.motion.limits import MotionLimits
from crisp_ik.motion.planning.timing import joint_move
from crisp_ik.ros.clients.instruments import Camera
from crisp_ik.ros.clients.photographer import Photographer
from crisp_ik.ros.clients.recorder import Recorder
from crisp_ik.trainer.viewpoints import choose_views, with_table


def prepare(
    arguments: Namespace,
    limits: MotionLimits,
    recorder: Recorder,
    checker: CollisionChecker | None,
    given: Array | None,
) -> tuple[Array, CollisionChecker | None, Logbook, Callable[[], str]] | None:
    """The views, what to check the moves with, the table, and how to add a row. None for "no"."""
    robot = limits.robot
    table = Path(arguments.output)
    board = board_options.board_of(arguments)
    if not 0 < arguments.views <= MAX_SUGGESTIONS:
        raise InputError(f"--views is from 1 to {MAX_SUGGESTIONS:,}", argument="--views")
    lens = board_options.lens_of(arguments)
    camera = Camera(recorder.client, arguments.image_topic)
    logbook = Logbook(table, robot, [IMAGE], camera.topic)
    photographer = Photographer(recorder, camera, robot, board)
    lens = lens or camera.lens()
    if lens is not None:
        write_lens(lens_beside(table), lens)
    take = partial(photographer.take, logbook, table)
    if given is not None:
        return given, checker, logbook, take

    # The plan's first row is where the arm started. The rough mount is kept as an untrained model.
    plan_file = table.with_suffix(".plan.csv")
    mount_file = table.with_suffix(".mount.npz")
    continued = plan_file.is_file() and (
        len(logbook) > 0 or _starts_here(plan_file, robot, recorder)
    )
    if continued:
        plan = read_joints(plan_file, robot)
        setup = load(mount_file).contents.setup
        robot.require_inside_limits(plan, str(plan_file))
        start = plan[0]
    else:
        setup, lens = photographer.find_mount(
            lens, None if checker is None else checker.is_clear, say
        )
        start = np.clip(recorder.standing(), robot.lower, robot.upper)
    if checker is not None:
        checker = with_table(checker, robot, board.corners.mean(axis=0), setup, start)
    if not continued:
        assert lens is not None
        say("choosing the views")
        views = choose_views(
            robot,
            setup,
            board.corners,
            lens,
            start,
            arguments.views,
            lambda a, b: checker is None or checker.collision_between(a, b) is None,
            arguments.seed,
            least_seen=0.75 if board.may_be_partly_seen else 1.0,
        )
        # The first view is taken again at the end, which shows repeatability and drift.
        plan = np.vstack([start, views, start])
        Model(Contents(robot, setup)).save(mount_file)
        write_table(plan_file, robot.joint_names, plan)
    _show(plan, setup, limits, len(logbook))
    say(f"The plan is in {plan_file}.")
    return (plan, checker, logbook, take) if arguments.yes or _agreed(recorder) else None


def _starts_here(plan_file: Path, robot: Robot, recorder: Recorder) -> bool:
    """Then a plan that was shown, but not begun, is the one to run."""
    return bool(np.abs(read_joints(plan_file, robot)[0] - recorder.standing()).max() < 0.005)


def _show(plan: Array, setup: Setup, limits: MotionLimits, done: int) -> None:
    robot = limits.robot
    seconds = sum(
        joint_move(a, b, limits, robot.chain.forward).duration + 1.5 for a, b in pairwise(plan)
    )
    path = np.vstack([np.linspace(a, b, 20) for a, b in pairwise(plan)])
    tips = robot.chain.forward(path)[:, :3, 3]
    say(
        f"{len(plan)} views, of which {done} are recorded; about {seconds / 60:.1f} minutes in all."
    )
    say(f"The camera is at {setup.marker_in_tip[:3, 3].round(3).tolist()} m in {robot.tip}.")
    corner = np.linalg.inv(setup.base_in_frame)[:3, 3].round(3).tolist()
    say(f"The board's corner is at {corner} m in {robot.base}.")
    names = [*robot.joint_names, "tip x", "tip y", "tip z"]
    for name, values in zip(names, [*plan.T, *tips.T], strict=True):
        say(f"  {name:<24}{values.min():7.2f} to {values.max():5.2f}")


def _agreed(recorder: Recorder) -> bool:
    if not sys.stdin.isatty():
        say("Nobody can be asked here. If the space is clear, run the command again with --yes.")
        return False
    question = "The whole arm will move. Is the space clear, and the cable free? [y/N]"
    return answer_to(question, recorder.client) in ("y", "yes")
