"""Payloads and the other arm's weight: measuring them, and answering under them. All simulated."""

import pickle
from pathlib import Path

import numpy as np
import pytest

import crisp_ik
from benchmarks.loads import EMPTY, OTHER_LOADS, PANDA, WEIGHED, Humanoid, TrackedPanda, misses
from crisp_ik import InputError, JointError, Payload
from crisp_ik.data.table import write_table
from crisp_ik.poses import to_poses

JOINTS = PANDA.random_joints(200, 99)
POSE = ["x", "y", "z", "qx", "qy", "qz", "qw"]
HEAVY = OTHER_LOADS[1]


@pytest.fixture(scope="module")
def arm():
    return TrackedPanda()


@pytest.fixture(scope="module")
def model(arm):
    return arm.model()


@pytest.fixture(scope="module")
def never_loaded(arm):
    return crisp_ik.train_setups(PANDA, [arm.rows(60, EMPTY)])


@pytest.mark.parametrize("load", OTHER_LOADS)
def test_two_measured_loads_answer_for_others(arm, model, load):
    true = arm.tips(JOINTS, load)
    loaded = model.given(load)
    errors = misses(loaded, JOINTS, true)
    assert errors.mean() < 8e-5
    assert misses(model, JOINTS, true).mean() > 4 * errors.mean()
    assert np.mean(errors < 2 * loaded.expected_error(JOINTS)) > 0.85


def test_every_query_takes_the_load(arm, model):
    loaded = model.given(HEAVY)
    targets = to_poses(arm.tips(JOINTS[:20], HEAVY))
    home = PANDA.home

    def miss(joints, wanted):
        reached = arm.tips(np.atleast_2d(joints), HEAVY)[:, :3, 3]
        return np.linalg.norm(reached - np.atleast_2d(wanted)[:, :3], axis=1).mean()

    assert miss(loaded.solve_many(targets, JOINTS[:20]).joints, targets) < 1.5e-4
    assert miss(loaded.solve(targets[0], JOINTS[0]).joints, targets[0]) < 2e-4
    follower = crisp_ik.DifferentialIK(loaded, home, 0.01)
    steps = [follower.step(PANDA.forward(home)) for _ in range(50)]
    assert miss(steps[-1].joints, PANDA.forward(home)) < 2e-4
    in_base = loaded.forward(loaded.to_real(home), frame=PANDA.base, link=PANDA.tip)
    assert in_base[:3] == pytest.approx(PANDA.forward(home)[:3], abs=3e-5)
    assert pickle.loads(pickle.dumps(loaded)).forward(home) == pytest.approx(loaded.forward(home))
    assert model.payload.mass == 0


def test_a_model_that_never_saw_a_load_says_that_it_does_not_know(arm, never_loaded):
    loaded = never_loaded.given(WEIGHED)
    errors = misses(loaded, JOINTS, arm.tips(JOINTS, WEIGHED))
    assert loaded.forward(JOINTS) == pytest.approx(never_loaded.forward(JOINTS))
    assert np.mean(errors < 2 * loaded.expected_error(JOINTS)) > 0.85
    assert "never measured under two loads" in loaded.load_warnings[0]


def test_a_load_far_past_those_measured_is_extrapolated(model):
    sampled = model.contents.data.joints[:5]
    assert not model.given(3.0).is_extrapolated(sampled).any()
    assert model.given(10.0).is_extrapolated(sampled).all()


@pytest.mark.parametrize(
    ("payload", "words"),
    [(-1.0, "zero or more"), (np.nan, "zero or more"), ("2", "zero or more"), (2000, "kilograms")],
)
def test_a_bad_mass_is_refused(model, payload, words):
    with pytest.raises(InputError, match=words):
        model.given(payload)


def test_a_bad_centre_or_joint_is_refused(model):
    with pytest.raises(InputError, match="give it in metres"):
        model.given(Payload(1.0, (0, 0, 50)))
    with pytest.raises(JointError, match="'elbow' is none of"):
        model.given(joints={"elbow": 0.0})


def test_a_tables_payload_reaches_the_commands_and_the_report(arm, cli):
    rows = []
    for load in (EMPTY, WEIGHED):
        measured = arm.rows(40, load)
        pairs = zip(measured.joints, measured.poses, strict=True)
        rows += [[*joints, *pose, load.mass] for joints, pose in pairs]
    write_table("poses.csv", [*PANDA.joint_names, *POSE, "payload"], rows)
    cli("train", "poses.csv", "-o", "arm.npz")
    cli("evaluate", "arm.npz", "poses.csv", "--report", "page.html")
    assert "Nm/rad" in Path("page.html").read_text()

    target = to_poses(arm.tips(PANDA.home[None], HEAVY))[0]
    payload = ["--payload", HEAVY.mass, *HEAVY.centre]
    write_table("target.csv", POSE, [target])
    cli("solve", "arm.npz", "target.csv", "-o", "joints.csv", *payload)
    reached = arm.tips(crisp_ik.read_joints("joints.csv", PANDA), HEAVY)[0, :3, 3]
    assert np.linalg.norm(reached - target[:3]) < 3e-4

    for name, words in (("empty", []), ("loaded", payload)):
        cli("export-urdf", "arm.npz", "-o", f"{name}.urdf", *words)
    true = arm.tips(JOINTS, HEAVY)[:, :3, 3]
    exported = [crisp_ik.Robot.from_urdf(f"{name}.urdf", PANDA.tip) for name in ("empty", "loaded")]
    empty, loaded = (np.abs(each.forward(JOINTS)[:, :3] - true).mean() for each in exported)
    assert loaded < empty


def test_check_weighs(arm, model):
    fresh = arm.rows(12, Payload(1.0, (0.0, 0.0, 0.05)))
    verdict = crisp_ik.check(model, crisp_ik.Poses.of(PANDA, fresh.joints, fresh.poses))
    assert verdict.cause == "payload"
    assert crisp_ik.check(model, fresh).cause == "nothing"


@pytest.mark.parametrize(("mass", "cause"), [(0.18, "nothing"), (0.6, "payload")])
def test_a_load_too_small_to_matter_raises_no_alarm(mass, cause):
    arm = TrackedPanda()
    unloaded = crisp_ik.train_setups(PANDA, [arm.rows(60, EMPTY)])
    fresh = arm.rows(30, Payload(mass, (0.0, 0.0, 0.05)))
    verdict = crisp_ik.check(unloaded, crisp_ik.Poses.of(PANDA, fresh.joints, fresh.poses))
    assert verdict.cause == cause


def test_the_other_arm_bends_a_soft_torso():
    robot = Humanoid(is_soft=True)
    model = robot.model(100)
    for hand in (model, model.for_tip("right_hand")):
        given = robot.misses(hand, 60).mean()
        assert given < 2.5e-4
        assert robot.misses(hand, 60, gives_the_other_arm=False).mean() > 2 * given
    assert "right_elbow" in model.side_joints


def test_an_arm_on_a_wall_sags_sideways(arm):
    on_the_wall = crisp_ik.Robot(PANDA.urdf, PANDA.tip, gravity=(1, 0, 0))
    turned = PANDA.urdf.replace(
        "</robot>",
        '<link name="wall"/><joint name="bolts" type="fixed"><parent link="wall"/>'
        '<child link="panda_link0"/><origin rpy="0 1.5707963 0"/></joint></robot>',
    )
    mounted = TrackedPanda(robot=crisp_ik.Robot(turned, PANDA.tip))
    rows = [mounted.rows(40, load) for load in (EMPTY, WEIGHED)]
    model = crisp_ik.train_setups(on_the_wall, rows)
    assert misses(model.given(HEAVY), JOINTS, mounted.tips(JOINTS, HEAVY)).mean() < 1.5e-4
