import numpy as np
import pytest

from benchmarks import arms
from crisp_ik import CollisionShapeError, Robot, Status
from crisp_ik.data.shapes import PANDA_WORK_POSE
from crisp_ik.description.robot import PANDA_HOME
from crisp_ik.sim.collision import CollisionChecker

FOLDED = np.array([0.0, 0.5, 0.0, -3.0, 0.0, 1.3, 0.0])


@pytest.fixture(scope="module")
def checker(panda):
    return CollisionChecker(panda, floor=0.0)


def test_the_arm_against_itself_and_the_floor(panda, checker):
    assert checker.is_clear(np.array(PANDA_HOME))
    assert set(CollisionChecker(panda).collision(FOLDED)) & {"panda_link0", "panda_link1"}
    assert checker.collision(np.array([0, 1.7, 0, -1.5, 0, 2.5, 0]))[1] == "the floor"


def test_a_colliding_solution_leads_to_another(nominal, panda, checker):
    joints = np.array([q for q in panda.random_joints(300) if checker.is_clear(q)])
    plain = nominal.solve_many(panda.forward(joints))
    careful = nominal.solve_many(panda.forward(joints), is_clear=checker.is_clear)
    assert not all(map(checker.is_clear, plain.joints))
    assert careful.ok.mean() > 0.99
    assert all(map(checker.is_clear, careful.joints[careful.ok]))


def test_a_pose_or_path_under_the_floor_is_refused(nominal, checker):
    under = (0.45, 0, -0.1, 1, 0, 0, 0)
    assert nominal.solve_all(under, is_clear=checker.is_clear).status.tolist() == [
        Status.IN_COLLISION
    ]
    motion = nominal.plan([PANDA_WORK_POSE, under], PANDA_HOME, is_clear=checker.is_clear)
    assert (motion.status, motion.failed_index) == (Status.IN_COLLISION, 1)


def test_the_move_to_the_first_pose_is_checked(nominal, panda, checker):
    clear = [q for q in panda.random_joints(200) if checker.is_clear(q)]
    blocked = 0
    for start in clear[:40]:
        direct = nominal.solve(PANDA_WORK_POSE, start).joints
        blocked += checker.collision_between(start, direct) is not None
        motion = nominal.plan([PANDA_WORK_POSE], start, is_clear=checker.is_clear)
        assert (
            all(map(checker.is_clear, motion.trajectory.positions))
            if motion.ok
            else "collision" in motion.message
        )
    assert blocked


def test_missing_shapes_are_refused_not_ignored(panda):
    with pytest.raises(CollisionShapeError, match="no collision shapes"):
        CollisionChecker(arms.ur10())
    with pytest.raises(CollisionShapeError, match="package://absent/"):
        CollisionChecker(Robot(panda.urdf.replace("//pybullet_data", "//absent"), panda.tip))


@pytest.mark.parametrize(
    ("name", "text"),
    [("text.stl", "solid part\nendsolid part\n"), ("empty.obj", ""), ("cut.dae", "<COLLADA")],
)
def test_a_mesh_that_cannot_be_read_is_refused_not_left_out(panda, tmp_path, name, text):
    (tmp_path / name).write_text(text)
    elbow = "package://pybullet_data/franka_panda/meshes/collision/link4.obj"
    with pytest.raises(CollisionShapeError, match=f"{name}, a collision mesh of panda_link4"):
        CollisionChecker(Robot(panda.urdf.replace(elbow, str(tmp_path / name)), panda.tip))


def test_meshes_marked_concave_still_collide(panda):
    urdf = panda.urdf.replace("<collision>", '<collision concave="yes">')
    assert not CollisionChecker(Robot(urdf, panda.tip)).is_clear(FOLDED)


def test_meshes_are_found_beside_the_urdf():
    assert CollisionChecker(arms.iiwa()).is_clear(np.zeros(7))
