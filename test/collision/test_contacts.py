"""Real contacts are never called clear, and no check is skipped in silence."""

import multiprocessing
import shutil
from concurrent.futures import ProcessPoolExecutor

import numpy as np
import pytest
from helpers import CASES, case_robot

import crisp_ik
from crisp_ik import CollisionChecker, CollisionShapeError, Mesh, Obstacle, Robot, read_obstacles

trimesh = pytest.importorskip("trimesh")
ARMS = CASES / "arms"
COVER = (ARMS / "cover.urdf").read_text()


@pytest.mark.parametrize("srdf", [None, ARMS / "post.srdf"])
def test_a_post_on_the_base_is_checked_against_the_first_link(srdf):
    checker = CollisionChecker(Robot.from_urdf(ARMS / "post.urdf", "tool0", srdf=srdf))
    assert checker.collision([np.pi / 2, 0]) == ("l1", "post")
    assert checker.is_clear([0, 0])


def test_a_bracket_on_the_tool_is_checked_against_the_wrist():
    bracket = (
        '<link name="bracket"><collision><geometry><box size=".05 .05 .05"/></geometry></collision>'
        '</link><joint name="b" type="fixed"><parent link="tool0"/><child link="bracket"/>'
        '<origin xyz="0 .15 -.1"/></joint></robot>'
    )
    robot = Robot((ARMS / "post.urdf").read_text().replace("</robot>", bracket), "tool0")
    assert CollisionChecker(robot).is_clear([0, 0])
    assert CollisionChecker(robot).collision([0, np.pi / 2]) == ("l1", "bracket")


def test_another_arm_is_not_taken_for_a_piston():
    robot = Robot.from_urdf(ARMS / "two_arms.urdf", "a_tool0")
    contact = CollisionChecker(robot).collision(np.zeros(robot.dof))
    assert {link[0] for link in contact} == {"a", "b"}


def test_only_a_link_that_the_arm_drives_is_a_piston_and_python_is_told(caplog):
    loose = COVER.replace('name="c" type="fixed">', 'name="c" type="continuous">')
    assert not CollisionChecker(Robot(loose, "tool")).is_clear([0, 0, 0])
    driven = loose.replace('"continuous">', '"continuous"><mimic joint="j2" multiplier="0.1"/>')
    assert CollisionChecker(Robot(driven, "tool")).is_clear([0, 0, 0])
    assert "l2 and cover (touch at home by design)" in caplog.text


def test_a_small_piece_of_a_mesh_inside_a_link_collides(panda):
    far = trimesh.creation.box((0.8, 0.8, 0.8)).apply_translation((-2, 0, 0))
    inside = trimesh.creation.box((0.004, 0.004, 0.004)).apply_translation((0, 0, 0.28))
    both = trimesh.util.concatenate([far, inside])
    checker = CollisionChecker(panda, obstacles=[Obstacle("bits", Mesh(both.vertices, both.faces))])
    assert checker.collision(panda.home)[1] == "bits"


def test_a_used_checker_works_in_a_process_pool(panda):
    checker, postures = CollisionChecker(panda, floor=0.0), panda.random_joints(40)
    expected = [checker.collision(joints) for joints in postures]
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        assert list(pool.map(checker.collision, postures, chunksize=40)) == expected
    assert any(expected)


def test_slips_in_an_obstacle_file_are_refused_by_cause(tmp_path):
    (tmp_path / "scaled.yaml").write_text("- {name: wall, box: [1000, 20, 1000], scale: 0.001}")
    for path, cause in (
        (ARMS / "lost_dash.yaml", "line 4 gives 'name' a second time"),
        (ARMS / "degrees.yaml", "looks like degrees"),
        (tmp_path / "scaled.yaml", "scale is for a mesh only"),
    ):
        with pytest.raises(CollisionShapeError, match=cause):
            read_obstacles(path)


def test_an_exported_urdf_finds_its_meshes_and_suggest_skips_no_check(cli, tmp_path):
    robot = case_robot("fork.urdf")
    joints = robot.random_joints(30)
    crisp_ik.train(robot, joints, robot.biased(0.002).forward(joints)).save("arm.npz")
    (tmp_path / "out").mkdir()
    cli("export-urdf", "arm.npz", "-o", "out/arm.urdf")
    assert CollisionChecker(Robot.from_urdf("out/arm.urdf", "tool")).is_clear([0, 0])
    shutil.copy(ARMS / "fork.urdf", "meshless.urdf")
    command = ("suggest", "--urdf", "meshless.urdf", "-n", 5, "-o", "q.csv")
    assert "fork.obj" in cli(*command, code=1)
    assert "Saved 5" in cli(*command, "--ignore-collisions")
