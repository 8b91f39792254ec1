"""Each pattern is printed, found in rendered pictures, and named when another was described."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from crisp_ik import AprilGrid, Board, Chessboard, Circles, InputError, Lens, Tag
from crisp_ik.measurements.lens import project
from crisp_ik.measurements.opencv import cv2
from crisp_ik.poses import rigid
from crisp_ik.vision.patterns import advice_on
from crisp_ik.vision.rendering import WEBCAM, Renderer
from crisp_ik.vision.sheet import sheet_figure

AHEAD = rigid([-0.13, -0.1, 0.42], Rotation.from_rotvec([0.3, -0.2, 0.1]))
PATTERNS = {
    "--pattern charuco --board 11x8 --dictionary DICT_5X5": Board(),
    "--dictionary CUSTOM_4X4_100": Board(dictionary="CUSTOM_4X4_50"),
    "--pattern chessboard --board 11x8": Chessboard(),
    "--pattern aprilgrid --board 7x5": AprilGrid(),
    "--pattern circles --board 10x7": Circles(),
    "--pattern circles --board 4x7": Circles(4, 7, staggered=True),
    "--pattern tag --dictionary DICT_6X6_1000 --tag-number 7": Tag(0.15, "DICT_6X6_250", 7),
}


def true_pixels(board, pose, lens=WEBCAM):
    return project(board.corners @ pose[:3, :3].T + pose[:3, 3], lens.values)


@pytest.mark.parametrize(("options", "board"), PATTERNS.items())
def test_it_is_found_and_named(options, board):
    picture = Renderer(board).picture(AHEAD)
    found, true = board.find(picture), true_pixels(board, AHEAD)
    # A grid of circles may be numbered from either end.
    misses = min(np.abs(found - true).max(), np.abs(found[::-1] - true).max())
    assert misses < (0.5 if board.name in ("tag", "circles") else 0.2)
    assert options in advice_on([picture], Chessboard(5, 4))


@pytest.mark.parametrize("board", PATTERNS.values())
def test_the_printed_sheet_with_its_marks_is_found(board, tmp_path):
    sheet_figure(board, "a4").savefig(tmp_path / "sheet.png", dpi=127)
    picture = cv2.GaussianBlur(cv2.imread(str(tmp_path / "sheet.png"), 0), (0, 0), 0.8)
    true = 5 * (1e3 * board.corners[:, :2] + ([297, 210] - 1e3 * board.size) / 2) - 0.5
    found = board.find(picture)
    assert min(np.abs(found - true).max(), np.abs(found[::-1] - true).max()) < 1.0


def test_a_chessboards_colours_tell_which_way_it_lies():
    board = Chessboard()
    turned = AHEAD @ rigid([*board.size, 0], Rotation.from_rotvec([0, 0, np.pi]))
    found = board.find(Renderer(board).picture(turned))
    assert np.abs(found - true_pixels(board, turned)).max() < 0.2


@pytest.mark.parametrize("white_first", [False, True])
def test_either_charuco_is_found_when_partly_seen(white_first):
    pose = rigid([0.29, 0, 0]) @ AHEAD
    renderer = Renderer(Board(white_first=white_first))
    found = Board().as_seen_in(renderer.picture(AHEAD)).find(renderer.picture(pose))
    seen = np.isfinite(found[:, 0])
    assert 15 < seen.sum() < 60
    assert np.abs(found - true_pixels(Board(), pose))[seen].max() < 0.15


def test_a_small_picture_of_a_far_board_is_used():
    lens = Lens(np.array([520.0, 520, 320, 240, *np.zeros(8)]), 640, 480)
    pose = rigid([0, 0, 0.2]) @ AHEAD
    found = Board().find(Renderer(Board(), lens).picture(pose))
    assert np.isfinite(found[:, 0]).sum() > 40
    assert np.nanmax(np.abs(found - true_pixels(Board(), pose, lens))) < 0.4


def test_a_board_that_opencv_draws_is_ours():
    tags = cv2.aruco.getPredefinedDictionary(cv2.aruco.DICT_5X5_100)
    if hasattr(cv2.aruco, "ArucoDetector"):
        drawn = cv2.aruco.CharucoBoard((11, 8), 0.025, 0.018, tags).generateImage((1100, 800))
    else:
        drawn = cv2.aruco.CharucoBoard_create(11, 8, 0.025, 0.018, tags).draw((1100, 800))
    drawn = np.pad(drawn, 50, constant_values=255)
    found = Board().as_seen_in(drawn).find(drawn)
    assert np.abs(found - 49.5 - 4000 * Board().corners[:, :2]).max() < 1.1


def test_a_dictionary_is_read_from_opencvs_file(tmp_path):
    rng = np.random.default_rng(0)
    words = ["".join(map(str, bits)) for bits in rng.integers(0, 2, (44, 36))]
    markers = [f'marker_{number}: "{word}"' for number, word in enumerate(words)]
    path = tmp_path / "own.yaml"
    path.write_text("\n".join(["%YAML:1.0", "---", "nmarkers: 44", "markersize: 6", *markers, ""]))
    board = replace(Board(), dictionary=str(path))
    assert (
        np.abs(board.find(Renderer(board).picture(AHEAD)) - true_pixels(board, AHEAD)).max() < 0.2
    )
    (tmp_path / "other.yaml").write_text("hello")
    with pytest.raises(InputError, match="not a dictionary"):
        Board(dictionary=str(tmp_path / "other.yaml"))


@pytest.mark.parametrize(
    ("paper", "points", "square"), [("a4", "841.8", "0.025"), ("letter", "792", "0.024")]
)
def test_the_sheet_is_of_true_size(cli, tmp_path, paper, points, square):
    assert f"--square {square}" in cli("board", "-o", "board.pdf", "--paper", paper)
    assert f"/MediaBox [ 0 0 {points}".encode() in (tmp_path / "board.pdf").read_bytes()
    assert "does not fit" in cli("board", "-o", "board.pdf", "--square", "0.04", code=1)


@pytest.mark.parametrize("pattern", ["chessboard", "aprilgrid", "circles", "tag"])
def test_each_pattern_is_printed(cli, pattern):
    assert f"--pattern {pattern}" in cli("board", "-o", "board.pdf", "--pattern", pattern)
