"""Any two frames of a robot, several arms, and several cameras."""

import numpy as np
import pytest
from helpers import CASES
from scipy.spatial.transform import Rotation

import crisp_ik
from benchmarks import arms
from benchmarks.elastic_robot import ElasticRobot, by_name
from benchmarks.imperfect_arm import ImperfectArm
from crisp_ik.cli.main import main
from crisp_ik.data.sampling import with_noise
from crisp_ik.data.table import write_table
from crisp_ik.poses import pose_errors, rigid, to_matrices, to_poses
from crisp_ik.sim.camera_rig import LOOKING_DOWN

PANDA = crisp_ik.Robot.panda()
POSE = ["x", "y", "z", "qx", "qy", "qz", "qw"]
MOUNT = rigid([0.05, -0.03, 0.06], Rotation.from_rotvec([0.1, -0.2, 1.5]))
OTHER_MOUNT = rigid([-0.06, 0.02, 0.03], Rotation.from_rotvec([0.3, 0.1, -0.4]))
inverse = np.linalg.inv


def seen(matrices, seed=0):
    return with_noise(to_poses(matrices), 1e-4, 5e-4, np.random.default_rng(seed))


def gap(poses, matrices):
    return pose_errors(poses, to_poses(matrices))[0].mean()


def test_a_bracket_that_the_urdf_draws_is_fitted(cli):
    case, link = CASES / "optical_frame_in_urdf", "camera_color_optical_frame"
    cli("train", case / "views.csv", "--urdf", case / "arm.urdf", "--marker", link, "-o", "m.npz")
    cli("export-urdf", "m.npz", "-o", "exported.urdf")
    truth, exported = (
        crisp_ik.Robot.from_urdf(path, link) for path in (case / "truth.urdf", "exported.urdf")
    )
    joints = crisp_ik.load("m.npz").contents.data.joints
    first, second = (to_matrices(each.forward(joints)) for each in (truth, exported))
    assert gap(to_poses(first @ inverse(first[0])), second @ inverse(second[0])) < 2e-3


@pytest.mark.parametrize("words", [["--frame", "head_optical"], []])
def test_a_camera_on_a_head_is_fitted_or_found(cli, words):
    case = CASES / "head_camera"
    cli("train", case / "views.csv", "--urdf", case / "robot.urdf", "-o", "m.npz", *words)
    assert crisp_ik.load("m.npz").summary.held_out["model_rms_mm"] < 2


def test_a_head_camera_is_registered_and_refitted():
    case = CASES / "head_camera"
    robot = crisp_ik.Robot.from_urdf(case / "robot.urdf", "tool0")
    rows, _ = crisp_ik.read_measurements(case / "views.csv", robot)
    model = crisp_ik.train_setups(robot, [rows.take(slice(16))], frame="head_optical")
    refitted = crisp_ik.register(model, rows.take(slice(16, 24)), refit=True)
    assert crisp_ik.evaluate(refitted, rows.take(slice(24, None))).figures()["model_mean_mm"] < 2


def test_a_depth_camera_on_the_wrist_is_a_camera(cli):
    case = CASES / "depth_camera_on_wrist"
    cli("train", case / "points.csv", "--urdf", case / "arm.urdf", "-o", "m.npz")
    (camera,) = crisp_ik.load("m.npz").cameras.values()
    assert camera.pose[:3, 3] == pytest.approx([0.05, -0.03, 0.06], abs=3e-3)
    assert camera.depth_scale is not None


def test_a_tool_that_never_turns_leaves_its_target_open_and_the_scale_is_the_cameras():
    arm = ImperfectArm(PANDA)
    rng = np.random.default_rng(0)
    targets = np.tile(PANDA.forward(PANDA.home), (80, 1))
    targets[:, :3] += rng.uniform(-0.15, 0.15, (80, 3))
    joints = crisp_ik.Model.nominal(PANDA).solve_many(targets, PANDA.home).joints
    camera = rigid([-0.3, 0.1, 1.2], Rotation.from_rotvec([2.5, 0.3, 0]))
    target = (camera @ to_matrices(arm.forward(joints)) @ [0.07, 0.02, 0.1, 1])[:, :3]
    model = crisp_ik.train(PANDA, joints, rng.normal(1.02 * target, 1e-3))

    anywhere = PANDA.random_joints(200, 1)
    in_base = {"frame": PANDA.base, "link": PANDA.tip}
    errors = pose_errors(model.forward(anywhere, **in_base), arm.forward(anywhere))[0]
    assert (
        errors.mean() < 1.5 * pose_errors(PANDA.forward(anywhere), arm.forward(anywhere))[0].mean()
    )
    true_tips = (camera @ to_matrices(arm.forward(anywhere)))[:, :3, 3]
    errors = np.linalg.norm(model.forward(anywhere, link=PANDA.tip)[:, :3] - true_tips, axis=1)
    assert np.mean(errors < 2 * model.expected_error(anywhere, link=PANDA.tip)) > 0.85


def test_two_cameras_on_the_tool_and_a_fixed_one_each_have_their_mount(tmp_path):
    arm = ImperfectArm(PANDA)
    joints = LOOKING_DOWN + np.random.default_rng(0).uniform(-0.15, 0.15, (3, 30, 7))
    joints[..., 6] += np.linspace(-1, 1, 30)
    tips = [to_matrices(arm.forward(each)) for each in joints]
    board = PANDA.chain.forward(LOOKING_DOWN[None])[0] @ rigid([0, 0, 0.5])
    rows = [
        crisp_ik.Poses.of(
            PANDA,
            joints[n],
            seen(inverse(tips[n] @ mount) @ board, n),
            frame=f"{name}@{PANDA.tip}",
            marker=f"board@{PANDA.base}",
        )
        for n, (name, mount) in enumerate([("left", MOUNT), ("right", OTHER_MOUNT)])
    ]
    below = board @ rigid([0, 0, 0], Rotation.from_rotvec([np.pi, 0, 0]))
    fixed = seen(inverse(below) @ tips[2] @ MOUNT)
    rows.append(crisp_ik.Poses.of(PANDA, joints[2], fixed, frame="below", marker="tag"))
    crisp_ik.train_setups(PANDA, rows).save(tmp_path / "m.npz")
    cameras = crisp_ik.load(tmp_path / "m.npz").cameras
    left, right = cameras["left"], cameras["right"]
    assert (left.parent, right.parent) == (PANDA.tip, PANDA.tip)
    assert cameras["below"].parent == PANDA.base
    assert inverse(left.pose) @ right.pose == pytest.approx(inverse(MOUNT) @ OTHER_MOUNT, abs=3e-3)
    assert left.pose == pytest.approx(MOUNT, abs=0.015)


def test_a_part_on_a_turntable_is_solved_with_the_tables_joint(cli):
    urdf = PANDA.urdf.replace(
        "</robot>",
        '<link name="table"/><joint name="spin" type="continuous"><parent link="panda_link0"/>'
        '<child link="table"/><origin xyz="0.9 0 0.2"/><axis xyz="0 0 1"/>'
        '<limit velocity="1" effort="1"/></joint></robot>',
    )
    with open("cell.urdf", "w") as stream:
        stream.write(urdf)
    far_side = [0.3, 0.0, 0.1, 1.0, 0.0, 0.0, 0.0]
    write_table("poses.csv", POSE, [far_side])
    cli(
        "solve", "cell.urdf", "poses.csv", "--base", "table", "--tip", PANDA.tip, "-o", "joints.csv"
    )
    joints = np.genfromtxt("joints.csv", delimiter=",", names=True)
    arm = crisp_ik.Robot(urdf, PANDA.tip)
    table = rigid([0.9, 0, 0.2], Rotation.from_rotvec([0, 0, joints["spin"]]))
    reached = arm.forward([joints[name] for name in arm.joint_names])
    assert reached[:3] == pytest.approx((table @ [*far_side[:3], 1])[:3], abs=1e-4)


@pytest.fixture(scope="module")
def humanoid():
    left, right = arms.humanoid()
    return left, right, ElasticRobot(left, {}, {})


def postures(humanoid, count, seed):
    left, right, _ = humanoid
    rng = np.random.default_rng(seed)
    return by_name(right, right.random_joints(count, rng)) | by_name(
        left, left.random_joints(count, rng)
    )


def of_chain(robot, joints):
    return np.column_stack([joints[name] for name in robot.joint_names])


def test_two_arms_and_their_torso_are_one_calibration(humanoid, cli):
    left, right, true = humanoid
    with open("robot.urdf", "w") as stream:
        stream.write(left.urdf)
    joints = postures(humanoid, 60, 0)
    rows = [
        [*state, *pose, "pelvis", hand]
        for hand in ("left_hand", "right_hand")
        for state, pose in zip(
            np.column_stack(list(joints.values())), seen(true.poses(joints)[hand]), strict=True
        )
    ]
    write_table("poses.csv", [*joints, *POSE, "frame", "marker"], rows)
    cli("train", "poses.csv", "--urdf", "robot.urdf", "--tip", "left_hand", "-o", "m.npz")
    cli("export-urdf", "m.npz", "-o", "exported.urdf")
    model = crisp_ik.load("m.npz")
    assert model.tips == ("left_hand", "right_hand")
    fresh = postures(humanoid, 100, 1)
    for arm in (left, right):
        own, wanted = of_chain(arm, fresh), true.poses(fresh)[arm.tip]
        assert gap(model.for_tip(arm.tip).forward(own), wanted) < 2e-4
        exported = crisp_ik.Robot.from_urdf("exported.urdf", arm.tip)
        assert gap(exported.forward(own), wanted) < 0.25 * gap(arm.forward(own), wanted)
    with pytest.raises(crisp_ik.LinkError, match="calibrated ones end at"):
        model.for_tip("left_elbow_link")


def test_one_hand_is_measured_from_the_other(humanoid):
    left, _, true = humanoid
    between = left.between("right_hand", "left_hand")

    def left_in_right(joints):
        poses = true.poses(joints)
        return inverse(poses["right_hand"]) @ poses["left_hand"]

    joints = postures(humanoid, 150, 0)
    points = seen(left_in_right(joints))[:, :3]
    ends = {"frame": "right_hand", "marker": "left_hand"}
    model = crisp_ik.train(between, of_chain(between, joints), points, **ends)
    fresh = postures(humanoid, 100, 1)
    own = of_chain(between, fresh)
    assert gap(model.forward(own), left_in_right(fresh)) < 3e-4
    assert gap(between.forward(own), left_in_right(fresh)) > 3e-3


def write_tracked(path, humanoid, hands, count, tracker_x=1.0, offsets=None):
    """Poses of some hands, in a tracker's frame. `offsets` are added to the true joints."""
    joints = postures(humanoid, count, count)
    true_joints = {name: angles + (offsets or {}).get(name, 0) for name, angles in joints.items()}
    poses = humanoid[2].poses(true_joints)
    states = np.column_stack(list(joints.values()))
    rows = [
        [*state, *pose, "tracker", hand]
        for hand in hands
        for state, pose in zip(states, seen(rigid([tracker_x, 2, 0]) @ poses[hand]), strict=True)
    ]
    write_table(path, [*joints, *POSE, "frame", "marker"], rows)


@pytest.fixture(scope="module")
def tracked(humanoid, tmp_path_factory):
    folder = tmp_path_factory.mktemp("tracked")
    write_tracked(folder / "both.csv", humanoid, ["left_hand", "right_hand"], 40)
    data = [rows for rows, _ in crisp_ik.read_setups(folder / "both.csv", humanoid[0])]
    crisp_ik.train_setups(humanoid[0], data, terms="physical").save(folder / "m.npz")
    return folder / "m.npz"


def test_check_names_a_joint_of_the_other_arm(humanoid, tracked, capsys, tmp_path):
    write_tracked(tmp_path / "a.csv", humanoid, ["right_hand"], 15, offsets={"right_elbow": 0.005})
    assert main(["check", str(tracked), str(tmp_path / "a.csv")]) == 3
    assert "The zero of right_elbow has changed" in capsys.readouterr().out


def test_a_tracker_that_one_hand_has_found_anew_is_there_for_both(humanoid, tracked, cli):
    write_tracked("moved.csv", humanoid, ["right_hand"], 15, tracker_x=1.03)
    assert "tracker has moved" in cli(
        "register", tracked, "moved.csv", "--keep-marker", "-o", "n.npz"
    )
    left, _, true = humanoid
    fresh = postures(humanoid, 50, 1)
    wanted = rigid([1.03, 2, 0]) @ true.poses(fresh)["left_hand"]
    assert gap(crisp_ik.load("n.npz").forward(of_chain(left, fresh)), wanted) < 4e-4


def test_a_tracker_far_from_its_old_place_takes_a_new_name(humanoid, tracked, cli):
    write_tracked("far.csv", humanoid, ["right_hand"], 15, tracker_x=2.0)
    words = "register", tracked, "far.csv", "--keep-marker", "-o", "n.npz"
    assert "a name of its own" in cli(*words, code=1)
    cli(*words, "--frame", "station")
    frames = crisp_ik.load("n.npz").frames
    assert (frames["tracker"] - frames["station"])[:3, 3] == pytest.approx([1, 0, 0], abs=2e-3)
