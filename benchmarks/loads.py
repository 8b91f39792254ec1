"""Accuracy under payloads and another arm's weight, all simulated: part of `make accuracy`."""

import argparse
import timeit
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

import crisp_ik
from benchmarks import arms, camera
from benchmarks.elastic_robot import ElasticRobot, by_name
from benchmarks.output import print_hardware, print_table
from crisp_ik import Model, Payload
from crisp_ik.arrays import Array
from crisp_ik.data.sampling import with_noise
from crisp_ik.poses import to_poses
from crisp_ik.sim.camera_rig import BOARD_IN_BASE
from crisp_ik.sim.worn_cell import WornCell

PANDA = crisp_ik.Robot.panda()
EMPTY = Payload(0.0, (0.0, 0.0, 0.0))
WEIGHED = Payload(2.0, (0.0, 0.0, 0.05))
OTHER_LOADS = (Payload(1.0, (0.05, 0.0, 0.1)), Payload(3.0, (-0.03, 0.04, 0.02)))
_TRACKER_NOISE = 2e-5, 1e-4  # m and rad on each axis
_MOCAP_NOISE = 1e-4, 1e-3
_FRESH_ROWS = 500
_SOFT_TORSO = 1500.0  # Nm/rad


def misses(model: Model, joints: Array, true: Array, **ends: str) -> Array:
    """From true 4x4 poses."""
    return np.linalg.norm(model.forward(joints, **ends)[:, :3] - true[:, :3, 3], axis=1)


class TrackedPanda:
    """An elastic Panda under a tracker. `robot` may mount it in another way."""

    def __init__(self, seed: int = 0, robot: crisp_ik.Robot = PANDA) -> None:
        names = PANDA.joint_names
        stiffness = dict(zip(names, np.linspace(12_000, 3_000, 7), strict=True))
        masses = dict(zip(names, np.linspace(4.0, 1.5, 7), strict=True))
        self._true = ElasticRobot(robot, stiffness, masses, seed)
        self._rng = np.random.default_rng(seed)

    def tips(self, joints: Array, payload: Payload) -> Array:
        return self._true.poses(by_name(PANDA, joints), payload, PANDA.tip)[PANDA.tip]

    def rows(self, count: int, payload: Payload) -> crisp_ik.Poses:
        joints = PANDA.random_joints(count, self._rng)
        poses = with_noise(to_poses(self.tips(joints, payload)), *_TRACKER_NOISE, self._rng)
        return crisp_ik.Poses.of(PANDA, joints, poses).given(payload)

    def model(self, count: int = 120) -> Model:
        return crisp_ik.train_setups(PANDA, [self.rows(count // 2, p) for p in (EMPTY, WEIGHED)])


class Humanoid:
    """Two arms on a waist, under motion capture. Its URDF has no masses."""

    def __init__(self, is_soft: bool, seed: int = 0, stiffens: bool = True) -> None:
        self.arms = left, right = arms.humanoid()
        names = dict.fromkeys(left.joint_names + right.joint_names)
        waist = left.joint_names[:3]
        stiffness = {name: 4000.0 for name in names if name not in waist}
        stiffness |= dict.fromkeys(waist, _SOFT_TORSO if is_soft else 1e7)
        masses = {name: 3.0 if name in waist else 0.8 for name in names}
        self._true = ElasticRobot(left, stiffness, masses, seed, stiffens)
        self._rng = np.random.default_rng(seed)

    def postures(self, count: int) -> dict[str, Array]:
        left, right = (by_name(arm, arm.random_joints(count, self._rng)) for arm in self.arms)
        return right | left

    def poses(self, joints: dict[str, Array]) -> dict[str, Array]:
        return self._true.poses(joints)

    def rows(
        self, arm: crisp_ik.Robot, joints: dict[str, Array], payload: Payload | None = None
    ) -> crisp_ik.Poses:
        own = np.column_stack([joints[name] for name in arm.joint_names])
        true = self._true.poses(joints, payload or EMPTY, arm.tip)[arm.tip]
        poses = with_noise(to_poses(true), *_MOCAP_NOISE, self._rng)
        others = {name: values for name, values in joints.items() if name not in arm.joint_names}
        rows = crisp_ik.Poses.of(arm, own, poses, frame=arm.base, marker=arm.tip)
        return rows.given(payload, others)

    def model(self, count: int = 200) -> Model:
        joints = self.postures(count)
        return crisp_ik.train_setups(self.arms[0], [self.rows(arm, joints) for arm in self.arms])

    def misses(self, model: Model, count: int, gives_the_other_arm: bool = True) -> Array:
        """Of the model's own hand."""
        joints = self.postures(count)
        true = self.poses(joints)[model.robot.tip]
        states = [{name: float(joints[name][row]) for name in joints} for row in range(count)]
        views = [model.given(joints=state) if gives_the_other_arm else model for state in states]
        pairs = zip(views, states, strict=True)
        believed = np.array(
            [view.forward(model.robot.as_joints(state)[0]) for view, state in pairs]
        )
        return np.linalg.norm(believed[:, :3] - true[:, :3, 3], axis=1)


def worn_cell_model(cell: WornCell, seed: int) -> Model:
    """From 60 pictures with the empty tool, 20 under a weight of unknown centre, and touches."""
    empty = camera.photographed(cell, camera.planned_views(60, seed))
    cell.payload = WEIGHED
    loaded = camera.photographed(cell, camera.planned_views(20, seed + 100))
    cell.payload = EMPTY
    weighed = loaded.given(replace(WEIGHED, centre=None))
    return crisp_ik.train_setups(PANDA, [empty, weighed, camera.touches(cell)[0]])


def worn_cell(seeds: range) -> Iterator[list[object]]:
    loads = (EMPTY, OTHER_LOADS[0], WEIGHED, OTHER_LOADS[1])
    found = []
    for seed in seeds:
        cell = WornCell(seed)
        model = worn_cell_model(cell, seed)
        job = camera.Job(cell)
        joints = job.planned(job.targets)
        for cell.payload in loads:
            true = np.linalg.inv(BOARD_IN_BASE) @ cell.mean_tips(joints)
            views = (model, model.given(cell.payload))
            found.append([misses(view, joints, true, link=PANDA.tip).mean() for view in views])
    means = 1e3 * np.reshape(found, (len(seeds), len(loads), 2)).mean(axis=0)
    for load, (ignored, given) in zip(loads, means, strict=True):
        yield [f"{load.mass:g} kg", ignored, given, given / means[0, 1]]


def tracked(seeds: range) -> Iterator[list[object]]:
    joints = PANDA.random_joints(_FRESH_ROWS, 99)
    pandas = [TrackedPanda(seed) for seed in seeds]
    models = [panda.model() for panda in pandas]
    for load in (EMPTY, *OTHER_LOADS):
        found = []
        for panda, model in zip(pandas, models, strict=True):
            true = panda.tips(joints, load)
            view = model.given(load)
            own = misses(view, joints, true)
            is_within = own <= 2 * view.expected_error(joints)
            found.append(
                [1e3 * misses(model, joints, true).mean(), 1e3 * own.mean(), is_within.mean()]
            )
        ignored, given, within = np.mean(found, axis=0)
        yield [f"{load.mass:g} kg", ignored, given, f"{within:.0%}"]


def humanoids(seeds: range) -> Iterator[list[object]]:
    torsos = {"Stiff": (False, True), "Soft": (True, False), "Soft, and stiffening": (True, True)}
    for words, (is_soft, stiffens) in torsos.items():
        found = []
        for seed in seeds:
            robot = Humanoid(is_soft, seed, stiffens)
            model = robot.model()
            found.append([robot.misses(model, 200, gives).mean() for gives in (False, True)])
        yield [words, *(1e3 * np.mean(found, axis=0))]


def speeds() -> Iterator[list[object]]:
    def microseconds(call: object, number: int = 2000) -> float:
        return 1e6 * min(timeit.repeat(call, number=number, repeat=15)) / number

    panda = TrackedPanda()
    loaded = panda.model()
    never_loaded = crisp_ik.train_setups(PANDA, [replace(panda.rows(120, EMPTY))])
    joints = PANDA.random_joints(200, 1)
    seeds = np.clip(joints + 0.05, PANDA.lower, PANDA.upper)
    for words, model in (("Never loaded", never_loaded), ("Measured under two loads", loaded)):
        view = model.given(WEIGHED)
        pairs = list(zip(view.forward(joints), seeds, strict=True))
        solving = microseconds(lambda v=view, p=pairs: [v.solve(*each) for each in p], 10) / len(
            pairs
        )
        yield [f"Panda. {words}", microseconds(lambda m=model: m.given(WEIGHED)), solving]
    robot = Humanoid(is_soft=True)
    model = robot.model(100)
    other_arm = dict.fromkeys(robot.arms[1].joint_names[3:], 0.3)
    yield [
        "Humanoid, with the other arm",
        microseconds(lambda: model.given(WEIGHED, other_arm)),
        "",
    ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--arms", type=int, default=5)
    seeds = range(parser.parse_args().arms)
    print_hardware()
    columns = ["Load", "Load ignored", "Load given"]
    title = "Panda, 120 tracker poses at 0 and 2 kg: mean mm"
    print_table(title, [*columns, "Within twice expected"], tracked(seeds))
    title = "Humanoid, 200 poses of each hand: mean mm"
    print_table(title, ["Torso", "Other arm ignored", "Other arm given"], humanoids(seeds))
    title = "Worn Panda, pictures at 0 and 2 kg and touches: the true tool's mean miss in mm"
    print_table(title, [*columns, "Over the empty miss"], worn_cell(seeds))
    print_table("Microseconds", ["Model", "`given`", "`solve` from nearby"], speeds())


if __name__ == "__main__":
    main()
