"""Hostile queries on random arms, by every route, checked apart: part of `make safety`."""

import argparse
from collections import Counter
from collections.abc import Iterator

import numpy as np

import crisp_ik
from benchmarks.arms import random_robot
from benchmarks.independent import model_forward
from benchmarks.output import print_hardware, print_table
from crisp_ik.arrays import Array
from crisp_ik.poses import pose_errors
from crisp_ik.solving.options import SHORT_ARM_TOLERANCE

TOLERANCE = 1e-6
# The route, the model that answered, then a row each of targets, joints and verdicts.
Answers = tuple[str, crisp_ik.Model, Array, Array, Array]


def hostile_seeds(robot: crisp_ik.Robot, joints: Array, rng: np.random.Generator) -> Array:
    """In degrees, whole turns away, on a limit, huge, or anywhere."""
    lower, upper = robot.span
    kinds = [
        np.degrees(joints),
        joints + 2 * np.pi * rng.integers(-3, 4, joints.shape),
        np.where(rng.random(joints.shape) < 0.5, lower, upper),
        rng.normal(size=joints.shape) * 10 ** rng.uniform(1, 8, joints.shape),
        robot.random_joints(len(joints), rng),
    ]
    kind_of_row = rng.integers(len(kinds), size=len(joints))
    return np.array(kinds)[kind_of_row, np.arange(len(joints))]


def random_model(seed: int) -> crisp_ik.Model:
    """Of 3 to 9 joints. Every fourth is a hybrid model, trained on a copy that is a little off."""
    robot = random_robot(seed, 3 + seed % 7)
    if seed % 4:
        return crisp_ik.Model.nominal(robot)
    joints = robot.random_joints(60, seed)
    poses = robot.biased(0.004, 0.001, seed).forward(joints + 1e-3 * np.sin(joints))
    return crisp_ik.train(robot, joints, poses)


def answers_of(model: crisp_ik.Model, count: int, rng: np.random.Generator) -> Iterator[Answers]:
    """About `count` queries. A tenth of the targets are moved, and may be out of reach."""
    robot = model.robot
    joints = model.robot.random_joints(count, rng)
    targets = model_forward(model, joints)
    seeds = hostile_seeds(robot, joints, rng)
    targets[::10, :3] += rng.normal(0, 0.02, targets[::10, :3].shape)
    cuts = (count * np.array([0.3, 0.7, 0.96, 0.99])).astype(int)
    single, batch, narrow, every, paths = np.split(np.arange(count), cuts)
    each = [model.solve(targets[row], seeds[row]) for row in single]
    answered = np.array([answer.joints for answer in each])
    yield "solve", model, targets[single], answered, np.array([answer.ok for answer in each])
    many = model.solve_many(targets[batch], seeds[batch])
    yield "solve_many", model, targets[batch], many.joints, many.ok
    for rows in np.array_split(narrow, 4):
        view = model.within(joints[rows[:1]] - 0.4, joints[rows[:1]] + 0.4)
        offsets = rng.uniform(-0.45, 0.45, (len(rows), robot.dof))
        wanted = model_forward(model, joints[rows[0]] + offsets)
        many = view.solve_many(wanted, seeds[rows])
        yield "within", view, wanted, many.joints, many.ok
    for row in every:
        many = model.solve_all(targets[row], seeds[row], count=4)
        yield "solve_all", model, targets[[row] * len(many)], many.joints, many.ok
    for row in paths:
        offsets = np.linspace(0, 0.1, 10)[:, None] * rng.normal(size=robot.dof)
        line = model_forward(model, joints[row] + offsets)
        many = model.solve_path(line, seeds[row])
        yield "solve_path", model, line, many.joints, many.ok
        start = np.clip(seeds[row], *robot.span)
        motion = model.plan(line[:1], start)
        if motion.trajectory is None:
            ends = np.array([start, start])
        else:
            ends = motion.trajectory.positions[[0, -1]]
        assert np.abs(ends[0] - start).max() < 1e-8, "a plan does not start where the arm is"
        yield "plan", model, line[:1], ends[1:], np.array([motion.ok])


def false_successes(model: crisp_ik.Model, targets: Array, joints: Array, ok: Array) -> int:
    inside = ((joints >= model.lower) & (joints <= model.upper)).all(axis=1)
    distance, angle = pose_errors(model_forward(model, joints), targets)
    allowed = TOLERANCE if model.robot.dof >= 6 else SHORT_ARM_TOLERANCE
    is_true = inside & (distance <= 1.001 * TOLERANCE) & (angle <= 1.001 * allowed)
    return int(np.sum(ok & ~is_true))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--arms", type=int, default=280)
    parser.add_argument("--queries", type=int, default=3600, help="on each arm")
    arguments = parser.parse_args()
    counts = Counter[tuple[str, str]]()
    for seed in range(arguments.arms):
        rng = np.random.default_rng(seed)
        answers = answers_of(random_model(seed), arguments.queries, rng)
        for route, model, targets, joints, ok in answers:
            counts[route, "Queries"] += 1 if route in ("solve_all", "solve_path") else len(ok)
            counts[route, "Successes checked"] += int(ok.sum())
            counts[route, "False"] += false_successes(model, targets, joints, ok)
    print_hardware()
    columns = ["Queries", "Successes checked", "False"]
    routes = dict.fromkeys(route for route, _ in counts)
    rows = ([f"`{route}`", *(counts[route, column] for column in columns)] for route in routes)
    print_table(f"Hostile seeds on {arguments.arms} random arms", ["Route", *columns], rows)


if __name__ == "__main__":
    main()
