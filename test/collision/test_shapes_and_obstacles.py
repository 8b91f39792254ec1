"""Real shapes, the links that may touch, and things in the cell."""

import numpy as np
import pytest
import trimesh
from helpers import CASES, case_robot

from crisp_ik import (
    Box,
    CollisionChecker,
    CollisionShapeError,
    Cylinder,
    JointError,
    LimitError,
    Mesh,
    Model,
    Obstacle,
    Robot,
    Sphere,
    Status,
    limits,
    read_obstacles,
)
from crisp_ik.collision import shapes
from crisp_ik.data.shapes import PANDA_WORK_POSE
from crisp_ik.description.robot import PANDA_HOME

BOXES = case_robot("boxes.urdf")
CUBE = trimesh.creation.box((1, 1, 1))


def test_overlapping_boxes_collide_and_stop_a_plan():
    checker = CollisionChecker(BOXES)
    assert checker.collision([0, 0, 2.6]) == ("l1", "l3")
    motion = Model.nominal(BOXES).plan(
        BOXES.forward([0, 0, 2.6]), [0, 0, 1], is_clear=checker.is_clear
    )
    assert motion.status == Status.IN_COLLISION
    assert "l1 touches l3" in motion.message


def test_a_fork_is_not_its_convex_hull():
    checker = CollisionChecker(fork := case_robot("fork.urdf"))
    assert checker.is_clear([0, 0])
    assert not CollisionChecker(
        Robot(fork.urdf.replace("0 1 0", "1 0 0"), folder=fork.folder)
    ).is_clear([0, 0.3])
    assert CollisionChecker(fork, margin=0.059).is_clear([0, 0])
    assert not CollisionChecker(fork, margin=0.061).is_clear([0, 0])


def test_an_srdf_allows_a_pair():
    assert set(CollisionChecker(case_robot("cover.urdf")).collision([0, 0, 0])) == {"cover", "l2"}
    checker = CollisionChecker(case_robot("cover.urdf", srdf=CASES / "arms" / "cover.srdf"))
    assert checker.is_clear([0, 0, 0])
    assert checker.allowed["l2", "cover"] == "SRDF"


@pytest.mark.parametrize("kind", ["stl", "stl_ascii", "obj", "dae", "ply", "glb"])
def test_every_kind_of_mesh_is_read_and_scaled(tmp_path, kind):
    CUBE.export(path := tmp_path / f"cube.{kind[:3].upper()}", kind)
    assert np.allclose(Mesh.from_file(path, (0.1, 0.2, 0.3)).bounds[1], (0.05, 0.1, 0.15))
    path.write_bytes(path.read_bytes()[:40])
    with pytest.raises(CollisionShapeError, match=path.name):
        Mesh.from_file(path)


def test_a_collada_file_in_millimetres_and_one_that_is_too_large(tmp_path, monkeypatch):
    text = CUBE.export(file_type="dae").decode()
    (path := tmp_path / "cube.dae").write_text(
        text.replace("<up_axis", '<unit name="mm" meter="0.001"/><up_axis')
    )
    assert np.allclose(Mesh.from_file(path).bounds[1], 0.0005)
    monkeypatch.setattr(shapes, "MAX_MESH_BYTES", limits.MAX_MESH_BYTES // 10**6)
    with pytest.raises(LimitError, match=r"cube\.dae"):
        Mesh.from_file(path)
    assert CollisionChecker(BOXES).is_clear([0, 0, 0])


def test_a_text_stl_is_a_links_shape():
    touching = Obstacle("ball", Sphere(0.3), (0, 0, 0.3))
    assert CollisionChecker(case_robot("ascii_mesh.urdf"), obstacles=[touching]).collision([0]) == (
        "l1",
        "ball",
    )


@pytest.mark.parametrize(
    "shape",
    [Box((0.1, 0.1, 0.1)), Sphere(0.05), Cylinder(0.05, 0.1), Mesh(CUBE.vertices / 10, CUBE.faces)],
)
@pytest.mark.parametrize("margin", [0.0, 0.01])
def test_each_shape_touches_at_its_surface(shape, margin):
    for gap in (-1e-4, 1e-4):  # l3 ends at x = 0.74.
        thing = Obstacle("thing", shape, (0.79 + margin + gap, 0, 0.5))
        assert CollisionChecker(BOXES, obstacles=[thing], margin=margin).is_clear([0, 0, 0]) == (
            gap > 0
        )


def test_a_body_wholly_inside_a_mesh_collides(panda):
    pea = Obstacle("pea", Sphere(0.002), (0, 0, 0.28))
    assert CollisionChecker(panda, obstacles=[pea]).collision(PANDA_HOME)[1] == "pea"
    block = Obstacle("block", Mesh(CUBE.vertices * 5, CUBE.faces))
    assert not CollisionChecker(BOXES, obstacles=[block]).is_clear([0, 0, 0])


def test_hulls_never_hide_what_the_exact_test_finds(panda):
    rng = np.random.default_rng(0)
    balls = [Obstacle(f"ball {i}", Sphere(0.1), rng.uniform(-0.6, 0.6, 3)) for i in range(4)]
    pairs = (checker := CollisionChecker(panda, obstacles=balls))._pairs
    for joints in panda.random_joints(60):
        frames = pairs._scene.frames(joints, checker._others)
        exact = [n for n in range(len(pairs.pairs)) if pairs._distance(n, frames, False) == 0]
        assert list(pairs.touching(joints, checker._others)) == exact


@pytest.mark.parametrize("angle", np.linspace(0.3, 0.32, 7))
def test_a_thin_obstacle_cannot_fall_between_two_samples(angle):
    needle = Obstacle("needle", Box((0.5, 1e-4, 1e-4)), (0.5, 0, 0), "l3")
    wire = Obstacle("wire", Cylinder(5e-5, 0.2), (np.cos(angle), np.sin(angle), 0.5))
    checker, model = CollisionChecker(BOXES, obstacles=[needle, wire]), Model.nominal(BOXES)
    assert checker.collision_between([0, 0, 0], [1, 0, 0]) == ("needle", "wire")
    assert checker.collision_between([0, 0, 0], [angle - 0.001, 0, 0]) is None
    arc = BOXES.forward(np.linspace([0, 0, 0], [1, 0, 0], 60))
    for poses in (arc, arc[-1]):
        assert (
            "needle touches wire" in model.plan(poses, [0, 0, 0], is_clear=checker.is_clear).message
        )


def test_a_held_object_and_a_refusal_that_names_both_bodies(nominal, panda):
    table = Obstacle("table", Box((1, 1, 0.02)), (0.8, 0, 0.2))
    rod = Obstacle("rod", Cylinder(0.01, 0.3), (0, 0, 0.1), panda.tip)
    cell = CollisionChecker(panda, obstacles=[table])
    assert nominal.solve(PANDA_WORK_POSE, is_clear=cell.is_clear).ok
    refused = nominal.solve(PANDA_WORK_POSE, is_clear=cell.with_obstacles([rod]).is_clear)
    assert refused.describe().endswith("in collision (table touches rod)")
    allowed = Obstacle("rod", rod.shape, rod.pose, rod.link, may_touch=["table"])
    assert nominal.solve(PANDA_WORK_POSE, is_clear=cell.with_obstacles([allowed]).is_clear).ok


@pytest.mark.parametrize(
    "joints", [[0, 0], np.zeros(4), np.array([0, np.nan, 0]), np.zeros((2, 3))]
)
def test_bad_joints_are_never_clear(joints):
    with pytest.raises(JointError):
        CollisionChecker(BOXES).is_clear(joints)


def test_obstacles_from_a_file_steer_suggestions(cli, tmp_path, panda):
    CUBE.export(tmp_path / "crate.stl")
    (tmp_path / "cell.yaml").write_text(
        "- {name: wall, box: [0.1, 3, 3], xyz: [-0.4, 0, 0]}\n"
        "- {name: crate, mesh: crate.stl, scale: 0.3, xyz: [0.6, 0, 0.1], rpy: [0, 0, 1]}\n"
        "- {name: ball, sphere: 3e-2, link: panda_grasptarget}\n"
    )
    cli("suggest", "-n", 6, "--obstacles", "cell.yaml", "--margin", 0.002, "-o", "q.csv")
    checker = CollisionChecker(panda, obstacles=read_obstacles("cell.yaml"))
    assert all(map(checker.is_clear, np.loadtxt("q.csv", delimiter=",", skiprows=1)))


@pytest.mark.parametrize(
    "text",
    [
        "",
        "- [",
        "- {box: [1, 2]}",
        "- {sphere: -1}",
        "- {sphere: 1, colour: red}",
        "- {mesh: no.stl}",
        "- {cone: 1}",
    ],
)
def test_a_bad_obstacle_file_is_named(tmp_path, text):
    (tmp_path / "cell.yaml").write_text(text)
    with pytest.raises(CollisionShapeError, match=r"cell\.yaml"):
        read_obstacles(tmp_path / "cell.yaml")
