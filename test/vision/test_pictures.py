"""From rendered pictures of a board to a model, scored on the true arm."""

import json
import re
from functools import partial
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from helpers import run_python
from PIL import Image
from rosbags import rosbag2
from rosbags.typesys import Stores, get_typestore
from scipy.spatial.transform import Rotation

import crisp_ik
from benchmarks import camera as rig
from crisp_ik.data.images import grey_of, png_of
from crisp_ik.data.lens_file import write_lens
from crisp_ik.data.pictures import Album, Picture, lens_of
from crisp_ik.data.table import write_table
from crisp_ik.description.urdf_text import with_origins
from crisp_ik.measurements.opencv import cv2
from crisp_ik.poses import rigid, to_matrices, to_poses
from crisp_ik.sim.camera_rig import BOARD_IN_BASE, CAMERA_IN_TIP
from crisp_ik.trainer.pictures import views_of
from crisp_ik.vision.rendering import WEBCAM, Renderer

BOARD = rig.BOARD


def worn_arm():
    """A Panda that is off by 1 mm a link and half a degree a joint."""
    rng, origins = np.random.default_rng(0), {}
    for joint in rig.PANDA.joints:
        shift = rng.normal(size=3)
        turn = Rotation.from_rotvec(np.radians(0.5) * rng.choice([-1, 1]) * joint.axis)
        origins[joint.name] = joint.origin @ rigid(1e-3 * shift / np.linalg.norm(shift), turn)
    return rig.PANDA.changed(urdf=with_origins(rig.PANDA.urdf, origins))


TRUE_ARM = worn_arm()


def true_camera(joints):
    return np.linalg.inv(BOARD_IN_BASE) @ TRUE_ARM.chain.forward(joints) @ CAMERA_IN_TIP


def true_errors(model):
    misses = model.forward(rig.EVERYWHERE)[:, :3] - true_camera(rig.EVERYWHERE)[:, :3, 3]
    return np.linalg.norm(misses, axis=1)


@pytest.fixture(scope="module")
def joints():
    return rig.planned_views(24, 0)


@pytest.fixture(scope="module")
def pictures(joints):
    renderer = Renderer(BOARD)
    return [renderer.picture(board) for board in np.linalg.inv(true_camera(joints))]


@pytest.fixture(scope="module")
def table(tmp_path_factory, joints, pictures):
    """The pictures, then one of each kind that is of no use."""
    folder = tmp_path_factory.mktemp("views")
    files = {f"{number}.png": png_of(picture) for number, picture in enumerate(pictures)}
    files["blurred.png"] = png_of(cv2.GaussianBlur(pictures[0], (0, 0), 7))
    files["empty.png"] = png_of(np.full_like(pictures[0], 90))
    files["cut.png"] = files["0.png"][:999]
    for name, content in files.items():
        (folder / name).write_bytes(content)
    Image.new("1", (8000, 8000)).save(folder / "huge.png")
    names = [*files, "huge.png", "missing.png"]
    rows = [[*joints[number % len(joints)].tolist(), name] for number, name in enumerate(names)]
    write_table(folder / "views.csv", [*rig.PANDA.joint_names, "image"], rows)
    write_lens(folder / "lens.yaml", WEBCAM)
    return folder / "views.csv"


def test_pictures_train_an_arm_its_mount_and_its_lens(cli, table):
    printed = cli("train", table, "-o", "arm.npz", "--quiet", "--size-tolerance", "0")
    for name, reason in (
        ("blurred", "blurred"),
        ("empty", "no board"),
        ("cut", "it is unreadable"),
        ("huge", "it is oversized"),
        ("missing", "there is no such file"),
    ):
        assert f"Skipped {name}.png: {reason}" in printed
    assert "static_transform_publisher --x" in printed
    model = crisp_ik.load("arm.npz")
    errors = true_errors(model)
    assert errors.mean() < 1e-4
    assert np.mean(errors < 2 * model.expected_error(rig.EVERYWHERE)) > 0.85
    assert crisp_ik.read_lens("arm.lens.yaml").values[:4] == pytest.approx(
        WEBCAM.values[:4], abs=0.3
    )

    figures = json.loads(cli("evaluate", "arm.npz", table, "--json", "--report", "report.png"))
    assert 20 * figures["model_mean_mm"] < figures["urdf_mean_mm"]
    cli("export-urdf", "arm.npz", "-o", "arm.urdf")
    exported = crisp_ik.Robot.from_urdf("arm.urdf", "camera").forward(rig.EVERYWHERE)
    assert (
        np.abs(exported - model.forward(rig.EVERYWHERE, frame=model.robot.base))[:, :3].max() < 1e-4
    )


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ("--board 8x11", "seems to be --pattern charuco --board 11x8"),
        ("--pattern circles", "seems to be --pattern charuco --board 11x8"),
        ("--dictionary DICT_4X4_100", "seems to be .* --dictionary DICT_5X5"),
        ("--square 0.03", r"the squares measure about 0\.02[45]"),
        ("--board eleven", "counts the squares"),
    ],
)
def test_a_wrong_board_is_named(cli, table, options, cause):
    lens = table.with_name("lens.yaml")
    assert re.search(
        cause, cli("train", table, "-o", "arm.npz", "--camera-info", lens, *options.split(), code=1)
    )


def test_misprinted_and_bowed_paper_is_found(joints):
    renderer = Renderer(BOARD, scale=1.012, bow=5e-4)
    pictures = (
        Picture("", row, partial(renderer.picture, board))
        for row, board in zip(joints, np.linalg.inv(true_camera(joints)), strict=True)
    )
    views = views_of(Album(pictures, WEBCAM), rig.PANDA, BOARD)
    model = crisp_ik.train_setups(rig.PANDA, [views.corners])
    assert re.search(
        r"squares are \+[01]\.\d% off.*bowed by 0\.[345] mm", " ".join(model.summary.notes)
    )
    assert np.mean(true_errors(model) < 2 * model.expected_error(rig.EVERYWHERE)) > 0.85


@pytest.mark.parametrize("kind", ["Image", "CompressedImage"])
def test_a_bag_gives_a_picture_for_each_stop(tmp_path, joints, pictures, kind):
    store = get_typestore(Stores.ROS2_HUMBLE)

    def make(name, *fields):
        return store.types["{}/msg/{}".format(*name.split("/"))](*fields)

    storage = rosbag2.StoragePlugin.MCAP
    with rosbag2.Writer(tmp_path / "bag", version=8, storage_plugin=storage) as writer:
        topics = {}
        for tick in range(40):
            header = make(
                "std_msgs/Header",
                make("builtin_interfaces/Time", 9 + tick // 10, tick % 10 * 10**8),
                "eye",
            )
            picture, none = pictures[tick // 10], np.empty(0)
            raw = (720, 1280, "bgr8", 0, 3840, picture.repeat(3).ravel())
            packed = ("png", np.frombuffer(png_of(picture), np.uint8)) if tick % 10 == 5 else ()
            region = make("sensor_msgs/RegionOfInterest", 0, 0, 0, 0, False)
            lens = (
                "plumb_bob",
                WEBCAM.distortion,
                WEBCAM.matrix.ravel(),
                np.zeros(9),
                np.zeros(12),
            )
            messages = {
                "/joint_states": make(
                    "sensor_msgs/JointState",
                    header,
                    list(rig.PANDA.joint_names),
                    joints[tick // 10],
                    none,
                    none,
                )
            }
            if packed:
                messages["/eye/camera_info"] = make(
                    "sensor_msgs/CameraInfo", header, 720, 1280, *lens, 0, 0, region
                )
                messages["/eye/image"] = make(
                    f"sensor_msgs/{kind}", header, *(raw if kind == "Image" else packed)
                )
            for topic, message in messages.items():
                if topic not in topics:
                    topics[topic] = writer.add_connection(
                        topic, message.__msgtype__, typestore=store
                    )
                writer.write(
                    topics[topic],
                    (90 + tick) * 10**8,
                    store.serialize_cdr(message, message.__msgtype__),
                )
        writer.add_connection("/silent", "geometry_msgs/msg/PoseStamped", typestore=store)
    views = crisp_ik.read_pictures(tmp_path / "bag", rig.PANDA, BOARD)
    assert (views.camera_frame, views.corners.lens_is_known) == ("eye", True)
    assert (
        np.abs(
            to_matrices(views.corners.boards) @ true_camera(views.corners.joints) - np.eye(4)
        ).max()
        < 1e-3
    )
    assert len(views.corners) == 4
    with pytest.raises(crisp_ik.DataError, match="no messages on /silent"):
        crisp_ik.read_bag(tmp_path / "bag", rig.PANDA)


def test_a_fixed_camera_is_told_from_one_on_the_wrist(panda):
    joints = panda.home + np.random.default_rng(0).uniform(-0.3, 0.3, (40, 7))
    tips = panda.biased(0.005, 0.001).chain.forward(joints)
    boards = (
        rigid([0, 0, 1.2])
        @ np.linalg.inv(panda.chain.forward(panda.home[None]))
        @ tips
        @ rigid([0.05, 0.02, 0])
    )
    model = crisp_ik.train(panda, joints, to_poses(boards))
    assert "found a fixed camera, looking at a board on the tool" in model.summary.notes
    assert np.abs(model.forward(joints)[:, :3] - boards[:, :3, 3]).max() < 1e-4


def test_a_cameras_poses_are_weighed_by_how_it_errs(joints):
    rng, many = np.random.default_rng(0), np.vstack([joints, rig.planned_views(36, 1)])
    middle = rigid(BOARD.corners.mean(axis=0))
    boards = np.linalg.inv(true_camera(many)) @ middle
    boards[:, :3, :3] = (
        Rotation.from_rotvec(rng.normal(0, [4e-3, 4e-3, 3e-4], (len(many), 3))).as_matrix()
        @ boards[:, :3, :3]
    )
    boards[:, :3, 3] *= 1 + rng.normal(0, 1e-3, (len(many), 1))
    boards = boards @ np.linalg.inv(middle)
    weighed, alike = (
        crisp_ik.train(rig.PANDA, many, to_poses(rows)) for rows in (boards, np.linalg.inv(boards))
    )
    assert true_errors(weighed).mean() < 0.7 * true_errors(alike).mean()


def test_without_opencv_the_error_says_what_to_install(tmp_path):
    code = "import sys; sys.modules['cv2'] = None\nfrom crisp_ik.cli.main import main\n"
    assert ".[vision]" in run_python(code + "main(['board', '-o', 'b.pdf'])", tmp_path).stderr


def test_a_folder_of_pictures_goes_with_a_table_of_joints(tmp_path, joints, pictures, panda):
    for number, picture in enumerate(pictures[:11]):
        (tmp_path / f"shot{number}.png").write_bytes(png_of(picture))
    write_table(tmp_path / "joints.csv", panda.joint_names, joints[:11])
    views = crisp_ik.read_pictures(tmp_path, panda, BOARD, joints_path=tmp_path / "joints.csv")
    assert (views.skipped, views.names[-2:]) == ([], ["shot9.png", "shot10.png"])
    write_table(tmp_path / "joints.csv", panda.joint_names, joints[:9])
    with pytest.raises(crisp_ik.DataError, match=r"11 pictures, but .* 9 rows"):
        crisp_ik.read_pictures(tmp_path, panda, BOARD, joints_path=tmp_path / "joints.csv")


def test_what_drivers_send_is_read(pictures):
    grey, fields = pictures[0], {"width": 1280, "height": 720, "is_bigendian": 0}
    nv12 = SimpleNamespace(
        **fields, encoding="nv12", step=1280, data=grey.tobytes() + bytes(460800)
    )
    assert (grey_of(nv12) == grey).all()
    mosaic = (grey * np.tile([[0.5, 1], [1, 0.3]], (360, 640))).astype(np.uint8)
    bayer = SimpleNamespace(format="bayer_rggb8; png compressed ", data=png_of(mosaic))
    assert np.nanmax(np.abs(BOARD.find(grey_of(bayer)) - BOARD.find(grey))) < 0.3
    whole = SimpleNamespace(x_offset=0, y_offset=0, width=0, height=0)
    lens = {"k": WEBCAM.matrix.ravel(), "d": WEBCAM.distortion, "distortion_model": "plumb_bob"}
    binned = lens_of(SimpleNamespace(**fields, **lens, roi=whole, binning_x=2, binning_y=2))
    assert (binned.width, *binned.values[[0, 2]]) == (640, 460, 322.25)
    of_opencv = crisp_ik.read_lens(Path(__file__).parents[1] / "cases/tables/opencv_lens.yaml")
    assert of_opencv.values[[0, 4]] == pytest.approx([600, 0.1])
