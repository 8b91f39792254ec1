"""Collision checks beside Pinocchio with Coal, and TRAC-IK: part of `make bench`."""

import argparse
import tempfile
import time
from collections.abc import Callable
from itertools import combinations
from pathlib import Path

import numpy as np
import pinocchio

import crisp_ik
from benchmarks import arms, makers
from benchmarks.output import print_hardware, print_table
from benchmarks.peers import TOLERANCE, trac_ik
from crisp_ik.arrays import Array
from crisp_ik.description.meshes import with_mesh_paths

COUNT = 10_000


class Peer:
    """Pinocchio, on some pairs of links."""

    def __init__(self, robot: crisp_ik.Robot, pairs: set[tuple[str, str]]) -> None:
        with tempfile.TemporaryDirectory() as folder:
            path = Path(folder, "arm.urdf")
            path.write_text(with_mesh_paths(robot, without=["visual"]))
            self._model = pinocchio.buildModelFromUrdf(str(path))
            self._shapes = pinocchio.buildGeomFromUrdf(self._model, str(path), pinocchio.COLLISION)
        self._robot = robot
        links = [
            self._model.frames[shape.parentFrame].name for shape in self._shapes.geometryObjects
        ]
        checked = set(map(frozenset, pairs))
        for first, second in combinations(range(len(links)), 2):
            if frozenset((links[first], links[second])) in checked:
                self._shapes.addCollisionPair(pinocchio.CollisionPair(first, second))
        self._data = self._model.createData(), pinocchio.GeometryData(self._shapes)

    def configuration(self, joints: Array) -> Array:
        named = self._robot.tree.complete(dict(zip(self._robot.joint_names, joints, strict=True)))
        each = [named[name] for name in list(self._model.names)[1:]]
        return pinocchio.integrate(self._model, pinocchio.neutral(self._model), np.array(each))

    def collides(self, configuration: Array) -> bool:
        data, shape_data = self._data
        return pinocchio.computeCollisions(
            self._model, data, self._shapes, shape_data, configuration, True
        )


def in_turns(*runs: tuple[Callable[[Array], object], Array]) -> list[tuple[Array, float]]:
    """Each function's results on its inputs, and its mean time in microseconds."""
    results = [[] for _ in runs]
    seconds = np.zeros(len(runs))
    for start in range(0, COUNT, 100):
        for index, (function, inputs) in enumerate(runs):
            block = list(inputs[start : start + 100])
            began = time.perf_counter()
            results[index] += [function(each) for each in block]
            seconds[index] += time.perf_counter() - began
    return [
        (np.array(own), 1e6 * total / COUNT) for own, total in zip(results, seconds, strict=True)
    ]


def far_apart(robot: crisp_ik.Robot, pairs: set[tuple[str, str]]) -> set[tuple[str, str]]:
    """Those with more than two of the chain's joints between them."""

    def depth(link: str) -> int:
        return sum(joint in robot.axes for joint in robot.tree.path(link))

    return {(first, second) for first, second in pairs if abs(depth(first) - depth(second)) > 2}


def compared(name: str, robot: crisp_ik.Robot) -> list[object]:
    checker = crisp_ik.CollisionChecker(robot)
    joints = robot.random_joints(COUNT, 1)
    peer = Peer(robot, checker.checked)
    lighter = Peer(robot, far_apart(robot, checker.checked))
    configurations = np.array([peer.configuration(q) for q in joints])
    # Pinocchio has built its trees of triangles by now. Ours are built when first needed.
    checker.distance(robot.home)
    (clear, ours), (hit, theirs), (_, on_fewer) = in_turns(
        (checker.is_clear, joints),
        (peer.collides, configurations),
        (lighter.collides, configurations),
    )
    return [
        name,
        int(hit.sum()),
        int((hit & clear).sum()),
        int((~hit & ~clear).sum()),
        ours,
        theirs,
        on_fewer,
    ]


def collision_free_solves() -> list[list[object]]:
    """Of poses that have a clear solution, from the middle of the limits."""
    robot = crisp_ik.Robot.panda()
    model = crisp_ik.Model.nominal(robot)
    checker = crisp_ik.CollisionChecker(robot)
    joints = [q for q in robot.random_joints(2 * COUNT, 2) if checker.is_clear(q)][:COUNT]
    poses = robot.forward(joints)
    (peer,) = trac_ik(robot)
    tolerances = {"position_tolerance": TOLERANCE, "orientation_tolerance": TOLERANCE}
    (ours, our_time), (theirs, their_time) = in_turns(
        (
            lambda pose: (
                model.solve(pose, robot.middle, is_clear=checker.is_clear, **tolerances).ok
            ),
            poses,
        ),
        (
            lambda query: peer.joints(peer.solve(*query)) is not None,
            [peer.prepare(p, robot.middle) for p in poses],
        ),
    )
    return [
        ["crisp_ik, collision-free", f"{ours.mean():.2%}", our_time],
        ["TRAC-IK, plain", f"{theirs.mean():.2%}", their_time],
    ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "--makers", type=Path, help="the folder of benchmarks.makers, for more arms"
    )
    folder = parser.parse_args().makers
    print_hardware()
    robots = {"Panda": crisp_ik.Robot.panda(), "iiwa": arms.iiwa()}
    if folder is not None:
        robots |= {
            name: makers.load(folder, name) for name in ("Universal Robots ur5e", "Fanuc M-900iA")
        }
    header = ["Arm", "Coal finds", "We miss", "We add", "Ours (µs)", "Pinocchio (µs)"]
    header.append("On links over two joints apart")
    print_table(
        f"{COUNT:,} random configurations", header, (compared(*item) for item in robots.items())
    )
    print_table("Solving the Panda", ["Solver", "Solved", "Mean (µs)"], collision_free_solves())


if __name__ == "__main__":
    main()
