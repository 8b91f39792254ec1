"""Each camera's pictures are judged by that camera's own mount and lens."""

import re
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from rosbags import rosbag2
from rosbags.typesys import Stores, get_typestore
from scipy.spatial.transform import Rotation

import crisp_ik
from benchmarks import camera as rig
from benchmarks.imperfect_arm import ImperfectArm
from crisp_ik.calibration.survey import Survey
from crisp_ik.data.corner_table import read_corner_table
from crisp_ik.data.images import png_of
from crisp_ik.data.lens_file import write_lens
from crisp_ik.data.pictures import album_of
from crisp_ik.data.sampling import with_noise
from crisp_ik.data.table import write_table
from crisp_ik.measurements.lens import project
from crisp_ik.poses import rigid, to_matrices, to_poses
from crisp_ik.sim.camera_rig import BOARD_IN_BASE, CAMERA_IN_TIP
from crisp_ik.trainer.lens_choice import LensChoice
from crisp_ik.vision.rendering import WEBCAM, Renderer

ROBOT = rig.PANDA
ARM = ImperfectArm(ROBOT)
POINTS = rig.BOARD.corners
SMALL = crisp_ik.Lens(np.array([430.0, 431.0, 322.0, 238.0, -0.05, *np.zeros(7)]), 640, 480)
CAMERAS = {
    "left": (CAMERA_IN_TIP, WEBCAM),
    "right": (CAMERA_IN_TIP @ rigid([0.05, 0, 0], Rotation.from_rotvec([0, -0.08, 0.02])), SMALL),
    "twin": (CAMERA_IN_TIP @ rigid([-0.04, 0, 0]), WEBCAM),
}
DEPTH_CAMERA = rigid([-0.45, 0.0, 1.3], Rotation.from_rotvec([np.pi, 0, 0]))
inverse = np.linalg.inv


def pictures_of(name, count, seed, slip=(0, 0, 0), board=BOARD_IN_BASE):
    mount, lens = CAMERAS[name]
    mount = mount @ rigid(slip)
    joints = rig.planned_views(count, seed)
    boards = inverse(to_matrices(ARM.forward(joints)) @ mount) @ board
    in_camera = POINTS @ boards[:, :3, :3].transpose(0, 2, 1) + boards[:, None, :3, 3]
    pixels = np.random.default_rng(seed).normal(project(in_camera, lens.values), 0.05)
    size = lens.width, lens.height
    pixels[((pixels < 0) | (pixels > size)).any(axis=2)] = np.nan
    return crisp_ik.Corners.of(ROBOT, joints, pixels, POINTS, size)


def write_corners(path, rows, **texts):
    """Each of `texts` is a further column, as a function of the view and the corner."""
    lines = [
        [view, *rows.joints[view], *POINTS[corner, :2], *rows.pixels[view, corner]]
        + [text(view, corner) for text in texts.values()]
        for view, corner in np.argwhere(rows.seen).tolist()
    ]
    write_table(path, ["view", *ROBOT.joint_names, "board_x", "board_y", "u", "v", *texts], lines)


@pytest.fixture(scope="module")
def model():
    """Its first camera has no lens, and the pictures of the others have two sizes."""
    joints = rig.planned_views(30, 5)
    targets = (DEPTH_CAMERA @ to_matrices(ARM.forward(joints)) @ [0.03, 0.0, 0.05, 1.0])[:, :3]
    targets = np.random.default_rng(0).normal(targets, 5e-4)
    data = [crisp_ik.Points.of(ROBOT, joints, targets, frame="depth", marker="ball")]
    for seed, name in enumerate(CAMERAS):
        data.append(replace(pictures_of(name, 20, seed), frame="board", marker=name))
    model = crisp_ik.train_setups(ROBOT, data)
    assert list(model.cameras) == ["depth", *CAMERAS]
    return model


@pytest.fixture(scope="module")
def fresh():
    return {name: pictures_of(name, 8, 9) for name in CAMERAS}


@pytest.mark.parametrize("name", CAMERAS)
def test_pictures_with_no_name_find_their_camera(model, fresh, name):
    assert crisp_ik.evaluate(model, fresh[name]).figures()["model_rms_mm"] < 0.5
    assert crisp_ik.check(model, fresh[name]).holds


def test_pictures_of_no_cameras_size_are_refused_for_that(model, fresh):
    rows = replace(fresh["right"], picture_size=np.array([800, 600]))
    with pytest.raises(crisp_ik.InputError, match="800x600"):
        crisp_ik.evaluate(model, rows)


@pytest.mark.parametrize("name", CAMERAS)
def test_the_report_shows_the_misses_of_the_given_pictures(cli, model, fresh, name):
    model.save("m.npz")
    write_corners("corners.csv", fresh[name])
    size = "{}x{}".format(*fresh[name].picture_size)
    words = "evaluate", "m.npz", "corners.csv", "--picture-size", size
    cli(*words, "--report", "report.html")
    pixels = re.findall(r"([\d.]+) px, ", Path("report.html").read_text())
    assert len(pixels) == 8
    assert max(map(float, pixels)) < 1


def test_a_camera_with_no_lens_does_not_hide_one_that_has(model):
    survey = Survey.of(model)
    assert survey.could_show(POINTS, np.zeros((WEBCAM.height, WEBCAM.width)))
    assert not survey.could_show(POINTS, np.zeros((SMALL.height, SMALL.width)))


def test_a_table_of_corners_needs_its_size_if_the_cameras_differ(cli, model, fresh):
    model.save("m.npz")
    write_corners("corners.csv", fresh["right"])
    assert "--picture-size" in cli("evaluate", "m.npz", "corners.csv", code=1)


@pytest.mark.parametrize("name", CAMERAS)
def test_registering_moves_only_the_camera_that_took_the_pictures(model, fresh, name):
    registered = crisp_ik.register(model, fresh[name])
    assert registered.contents.default.camera == name
    for each, camera in model.cameras.items():
        assert registered.cameras[each].pose == pytest.approx(camera.pose, abs=1e-3)


def test_a_camera_that_has_slipped_is_told_from_its_twin(model):
    registered = crisp_ik.register(model, pictures_of("left", 10, 3, slip=(0, 0.003, 0)))
    moves = {
        name: np.linalg.norm(registered.cameras[name].pose[:3, 3] - camera.pose[:3, 3])
        for name, camera in model.cameras.items()
    }
    assert moves == pytest.approx({"depth": 0, "left": 0.003, "right": 0, "twin": 0}, abs=7e-4)


def test_a_camera_half_way_between_two_must_be_named(cli, model):
    model.save("m.npz")
    write_corners("corners.csv", pictures_of("twin", 10, 3, slip=(0.02, 0, 0)))
    words = "register", "m.npz", "corners.csv", "--picture-size", "1280x720", "-o", "new.npz"
    assert "left or twin. Say which, as in --marker left" in cli(*words, code=1)
    cli(*words, "--marker", "twin")
    cameras = crisp_ik.load("new.npz").cameras
    gap = inverse(cameras["left"].pose) @ cameras["twin"].pose
    assert gap[:3, 3] == pytest.approx([-0.02, 0, 0], abs=1e-3)


@pytest.mark.parametrize("name", ["north", "south"])
def test_a_fixed_camera_that_was_bumped_is_told_from_another(name):
    middle = ROBOT.chain.forward(ROBOT.home[None])[0]
    places = {"north": middle @ rigid([0.2, 0, -1.0]), "south": middle @ rigid([-0.2, 0, -1.0])}

    def poses_in(camera, count, seed, **names):
        rng = np.random.default_rng(seed)
        joints = ROBOT.home + rng.uniform(-0.2, 0.2, (count, 7))
        boards = inverse(camera) @ to_matrices(ARM.forward(joints)) @ rigid([0.03, 0, 0.02])
        measured = with_noise(to_poses(boards), 1e-4, 5e-4, rng)
        return crisp_ik.Poses.of(ROBOT, joints, measured, **names)

    data = [
        poses_in(places[each], 30, n, frame=each, marker="tag") for n, each in enumerate(places)
    ]
    model = crisp_ik.train_setups(ROBOT, data)
    registered = crisp_ik.register(model, poses_in(places[name] @ rigid([0, 0.04, 0]), 10, 7))
    for each in places:
        move = inverse(model.cameras[each].pose) @ registered.cameras[each].pose
        assert move[:3, 3] == pytest.approx([0, 0.04 * (each == name), 0], abs=3e-3)


def test_a_moved_board_is_not_blamed_on_the_other_camera(model):
    # Seen from the first view, the board has moved by just what lies between the twins.
    left, twin = (CAMERAS[name][0] for name in ("left", "twin"))
    tip = ROBOT.chain.forward(rig.planned_views(10, 3))[0]
    shift = (tip @ left - tip @ twin)[:3, 3]
    verdict = crisp_ik.check(model, pictures_of("left", 10, 3, board=rigid(shift) @ BOARD_IN_BASE))
    assert (verdict.holds, verdict.cause) == (True, "board")


def test_rows_that_name_their_camera_are_judged_by_it(model, fresh):
    misnamed = replace(fresh["left"], marker="twin")
    assert crisp_ik.evaluate(model, misnamed).figures()["model_mean_mm"] == pytest.approx(40, abs=2)


def test_a_driver_is_given_its_own_cameras_lens(model):
    lenses = {name: camera.lens for name, camera in model.cameras.items()}
    choice = LensChoice.of(model)
    assert choice.for_pictures("twin", 1280, 720) is lenses["twin"]
    assert choice.for_pictures("usb_cam", 640, 480) is lenses["right"]
    with pytest.raises(crisp_ik.DataError, match=r"left or twin.*--camera-name left"):
        choice.for_pictures("usb_cam", 1280, 720)
    with pytest.raises(crisp_ik.DataError, match="these are 800x600"):
        choice.for_pictures("usb_cam", 800, 600)
    assert LensChoice.of(model, "twin").for_pictures("usb_cam", 1280, 720) is lenses["twin"]
    with pytest.raises(crisp_ik.InputError, match="the cameras with a lens are"):
        LensChoice.of(model, "depth")


@pytest.mark.parametrize(
    "options",
    [
        "--camera-info left.yaml --camera-info right.yaml --marker left --marker right",
        "--picture-size 1280x720 --picture-size 640x480",
    ],
)
def test_each_table_has_its_own_lens_and_names(cli, options):
    for seed, name in enumerate(("left", "right")):
        names = {} if "--marker" in options else {"marker": lambda *_, name=name: name}
        write_corners(f"{name}.csv", pictures_of(name, 11, seed), frame=lambda *_: "sheet", **names)
        write_lens(f"{name}.yaml", CAMERAS[name][1])
    cli("train", "left.csv", "right.csv", "--terms", "geometry", "-o", "m.npz", *options.split())
    model = crisp_ik.load("m.npz")
    assert {setup.frame for setup in model.contents.setups} == {"sheet"}
    focal_lengths = {name: camera.lens.values[0] for name, camera in model.cameras.items()}
    assert focal_lengths == pytest.approx({"left": 920, "right": 430}, abs=1)


@pytest.mark.parametrize(
    ("option", "cause"),
    [
        ("--picture-size=1280x720", "once for each table of pictures"),
        ("--marker=a", "are 2 tables"),
    ],
)
def test_an_option_that_is_repeated_too_often_is_refused(cli, fresh, option, cause):
    write_corners("a.csv", fresh["left"])
    words = "train", "a.csv", "a.csv", "--picture-size", "1280x720", "-o", "m.npz"
    assert cause in cli(*words, *[option] * 3, code=1)


def test_a_table_of_corners_is_of_one_camera(tmp_path, fresh):
    def names_with(**texts):
        write_corners(tmp_path / "a.csv", fresh["left"], **texts)
        return read_corner_table(tmp_path / "a.csv", ROBOT, crisp_ik.TableFormat()).setup_names

    assert names_with(frame=lambda view, _: f"frame_{view}") == (None, None)
    assert names_with(marker=lambda _, corner: f"tag_{corner % 2}") == (None, None)
    with pytest.raises(crisp_ik.DataError, match="a table of their own"):
        names_with(marker=lambda view, _: ("left", "right")[view % 2])


def test_a_table_of_pictures_names_its_camera(tmp_path):
    rows = [[*ROBOT.home, f"{number}.png", "left"] for number in range(3)]
    write_table(tmp_path / "a.csv", [*ROBOT.joint_names, "image", "marker"], rows)
    assert album_of(tmp_path / "a.csv", ROBOT, crisp_ik.TableFormat()).setup_names == (None, "left")


@pytest.mark.parametrize(
    ("shift", "name", "finding"),
    [(0.001, "twin", "board has moved by about 1"), (0.0, "left", "If those are two cameras")],
)
def test_what_differs_between_two_cameras_tables_is_named(shift, name, finding):
    later = pictures_of("twin", 20, 1, board=rigid([shift, 0, 0]) @ BOARD_IN_BASE)
    data = [
        replace(pictures_of("left", 20, 0), frame="board", marker="left"),
        replace(later, frame="board", marker=name),
    ]
    summary = crisp_ik.train_setups(ROBOT, data, terms="physical").summary
    (warning,) = summary.warnings
    assert finding in warning
    assert summary.held_out["model_rms_mm"] < 0.1


def test_a_board_that_one_camera_has_found_anew_is_there_for_the_others(cli, model):
    moved = rigid([0.02, 0, 0]) @ BOARD_IN_BASE
    model.save("m.npz")
    write_corners("corners.csv", pictures_of("right", 10, 3, board=moved))
    cli("register", "m.npz", "corners.csv", "--picture-size", "640x480", "-o", "new.npz")
    registered = crisp_ik.load("new.npz")
    of_another = pictures_of("left", 8, 4, board=moved)
    figures = crisp_ik.evaluate(registered, of_another).figures()
    assert figures["model_rms_mm"] < 0.3 < figures["urdf_rms_mm"] < 10
    assert crisp_ik.check(registered, of_another).cause == "nothing"
    # Each file is of the same camera as after training.
    assert crisp_ik.read_lens("new.lens.yaml").width == WEBCAM.width
    assert crisp_ik.read_lens("new.right.lens.yaml").width == SMALL.width


def write_bag(path, joints, names):
    """The arm rests for a second at each of `joints`, and each camera takes one picture there."""
    store = get_typestore(Stores.ROS2_HUMBLE)
    renderers = {name: Renderer(rig.BOARD, CAMERAS[name][1]) for name in names}
    tips = to_matrices(ARM.forward(joints))
    none = np.empty(0)
    connections = {}
    with rosbag2.Writer(path, version=8) as writer:

        def write(topic, kind, tick, frame, *fields):
            stamp = store.types["builtin_interfaces/msg/Time"](9 + tick // 10, tick % 10 * 10**8)
            message = store.types[kind](store.types["std_msgs/msg/Header"](stamp, frame), *fields)
            if topic not in connections:
                connections[topic] = writer.add_connection(topic, kind, typestore=store)
            writer.write(
                connections[topic], (90 + tick) * 10**8, store.serialize_cdr(message, kind)
            )

        for tick in range(10 * len(joints)):
            state = list(ROBOT.joint_names), joints[tick // 10], none, none
            write("/joint_states", "sensor_msgs/msg/JointState", tick, "", *state)
            for name in names if tick % 10 == 5 else ():
                board = inverse(tips[tick // 10] @ CAMERAS[name][0]) @ BOARD_IN_BASE
                png = np.frombuffer(png_of(renderers[name].picture(board)), np.uint8)
                write(
                    f"/{name}", "sensor_msgs/msg/CompressedImage", tick, f"{name}_eye", "png", png
                )


def test_one_bag_gives_two_cameras_under_their_drivers_frames(cli):
    write_bag("bag", rig.planned_views(9, 0), ["left", "twin"])
    topics = "--image-topic", "/left", "--image-topic", "/twin"
    cli("train", "bag", "bag", *topics, "--terms", "geometry", "-o", "m.npz")
    cameras = crisp_ik.load("m.npz").cameras
    gap = inverse(cameras["left_eye"].pose) @ cameras["twin_eye"].pose
    assert gap[:3, 3] == pytest.approx([-0.04, 0, 0], abs=2e-3)


def test_no_cameras_lens_file_is_overwritten_by_the_model(cli):
    for name in ("left", "right"):
        write_lens(f"{name}.yaml", CAMERAS[name][1])
    lenses = "--camera-info", "left.yaml", "--camera-info", "right.yaml"
    assert "it is also an input" in cli(
        "train", "a.csv", "b.csv", *lenses, "-o", "left.yaml", code=1
    )
