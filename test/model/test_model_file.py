import io
import json
import os
import pickle
import signal
import subprocess
import sys
import zipfile
from dataclasses import replace

import numpy as np
import pytest
from helpers import ROOT, run_python
from hypothesis import given, settings, strategies as st

import crisp_ik
from benchmarks.arms import random_robot
from crisp_ik import ModelFileError
from crisp_ik.files import shipped_model
from crisp_ik.model import file as model_file

FIXTURES = ROOT / "test" / "fixtures"
WHOLE = (FIXTURES / "hybrid_v1.npz").read_bytes()


@settings(max_examples=8)
@given(st.integers(0, 1000), st.sampled_from(["crisp", "hybrid"]), st.sampled_from([3, 7]))
def test_saving_and_loading_changes_no_answer(tmp_path_factory, seed, method, width):
    robot, path = random_robot(seed, 6), tmp_path_factory.mktemp("model") / "arm.npz"
    joints = robot.middle + np.random.default_rng(seed).uniform(-0.04, 0.04, (40, 6))
    poses = robot.biased(0.01).forward(joints)[:, :width]
    model = crisp_ik.train(robot, joints, poses, method)
    model.save(path)
    loaded = crisp_ik.load(path)
    before, after = model.solve_many(poses), loaded.solve_many(poses)
    assert before.ok.any()
    for name in ("joints", "status", "expected_error"):
        assert np.array_equal(getattr(before, name), getattr(after, name))
    assert np.array_equal(model.forward(joints), loaded.forward(joints))
    assert (loaded.summary, loaded.robot.urdf) == (model.summary, robot.urdf)


@pytest.mark.parametrize("name", sorted(path.stem for path in FIXTURES.glob("*.npz")))
def test_released_files_open_and_answer_alike(name):
    """These files and their answers are never regenerated. A new format adds new ones."""
    model = crisp_ik.load(FIXTURES / f"{name}.npz")
    known = json.loads((FIXTURES / f"{name}.json").read_text())
    assert np.allclose(
        model.forward(known["joints"], time_ordered=True), known["poses"], atol=1e-7, rtol=0
    )
    answers = model.solve_many(known["poses"], known["joints"])
    assert answers.ok.all()
    assert np.allclose(answers.joints, known["solutions"], atol=1e-4, rtol=0)
    assert np.allclose(
        answers.expected_error, np.array(known["expected_errors"], float), rtol=1e-3, equal_nan=True
    )


@pytest.mark.parametrize("method", ["urdf", "crisp", "hybrid"])
def test_shipped_models_are_small_plain_npz(method):
    assert shipped_model(method).stat().st_size <= 2_000_000
    with np.load(shipped_model(method), allow_pickle=False) as arrays:
        assert json.loads(arrays["header"].tobytes())["robot"]["folder"] == ""
        assert arrays["robot.frames"].shape == (8, 4, 4)


@settings(max_examples=150)
@given(st.integers(0, len(WHOLE) - 1), st.booleans())
def test_any_cut_or_changed_byte_is_refused_or_harmless(tmp_path_factory, place, cut):
    path = tmp_path_factory.getbasetemp() / "damaged.npz"
    path.write_bytes(
        WHOLE[:place] + (b"" if cut else bytes([WHOLE[place] ^ 0x55]) + WHOLE[place + 1 :])
    )
    try:
        model = crisp_ik.load(path)
    except ModelFileError as error:
        assert "damaged.npz" in str(error)  # noqa: PT017
    else:  # Only a byte of the zip's bookkeeping, such as a date, may go unnoticed.
        original = crisp_ik.load(FIXTURES / "hybrid_v1.npz")
        assert np.array_equal(
            model.forward(model.robot.middle), original.forward(model.robot.middle)
        )


def rewritten(path, **changes):
    with np.load(FIXTURES / "hybrid_v1.npz") as arrays:
        np.savez(path, **(dict(arrays) | changes))
    return path


def test_missing_foreign_altered_and_newer_files(tmp_path, monkeypatch, nominal):
    (tmp_path / "text.npz").write_text("hello")
    np.savez(tmp_path / "other.npz", weights=np.ones(3))
    rewritten(tmp_path / "altered.npz", **{"setup.base_in_frame": np.eye(4)})
    with monkeypatch.context() as patch:
        patch.setattr(model_file, "VERSION", 99)
        nominal.save(tmp_path / "newer.npz")
    for name, complaint in (
        ("absent", "No such file"),
        ("text", "not an .npz"),
        ("other", "no crisp_ik header"),
        ("altered", "checksum"),
        ("newer", "version 99, from a newer crisp_ik"),
    ):
        with pytest.raises(ModelFileError, match=complaint):
            crisp_ik.load(tmp_path / f"{name}.npz")


def test_loading_never_runs_code(tmp_path):
    class Payload:
        def __reduce__(self):
            return os.mkdir, (str(tmp_path / "ran"),)

    with pytest.raises(ModelFileError, match="only numbers"):
        crisp_ik.load(rewritten(tmp_path / "pickle.npz", extra=np.array([Payload()])))
    assert not (tmp_path / "ran").exists()


def test_sizes_are_checked_before_memory_is_taken(tmp_path):
    header = io.BytesIO()
    np.lib.format.write_array_header_1_0(
        header, {"descr": "<f8", "fortran_order": False, "shape": (10**12,)}
    )
    for content, complaint in (
        (header.getvalue(), "declares the shape"),
        (bytes(50_000_000), "declares 50,"),
    ):
        (path := tmp_path / "large.npz").write_bytes(WHOLE)
        with zipfile.ZipFile(path, "a", zipfile.ZIP_DEFLATED) as archive:
            archive.writestr("large.npy", content)
        with pytest.raises(ModelFileError, match=complaint):
            crisp_ik.load(path)


def test_wrong_shapes_never_reach_compiled_code(tmp_path, hybrid):
    fitted = hybrid.contents.estimator
    for name in ("weights", "terms", "scale", "anchors", "frames"):
        broken = replace(fitted, **{name: getattr(fitted, name)[..., 1:]})
        model_file.write_model(tmp_path / "bad.npz", replace(hybrid.contents, estimator=broken))
        with pytest.raises(ModelFileError, match="must be finite with the shape"):
            crisp_ik.load(tmp_path / "bad.npz")


@pytest.mark.parametrize(
    ("fault", "code"),
    [
        ("os.fsync = lambda _: os.kill(os.getpid(), signal.SIGKILL)", -signal.SIGKILL),
        ("resource.setrlimit(resource.RLIMIT_FSIZE, (20_000, 20_000))", 1),
    ],
    ids=["killed", "disk full"],
)
def test_a_failed_save_leaves_the_previous_file(tmp_path, fault, code):
    (tmp_path / "arm.npz").write_bytes(WHOLE)
    source = str(shipped_model("crisp"))
    load = f"import os, resource, signal, crisp_ik; model = crisp_ik.load({source!r})"
    run = run_python(f"{load}; {fault}; model.save('arm.npz')", tmp_path)
    assert run.returncode == code
    assert (tmp_path / "arm.npz").read_bytes() == WHOLE
    if code == 1:
        assert "WriteError: cannot write arm.npz" in run.stderr
        assert os.listdir(tmp_path) == ["arm.npz"]


@pytest.mark.parametrize("method", ["hybrid", "crisp"])
def test_a_model_that_has_been_used_can_be_sent_to_another_process(method, tmp_path):
    model = crisp_ik.load(shipped_model(method))
    model = model.within(model.lower + 0.01, model.upper)
    pose = model.forward(model.robot.middle)
    answer = model.solve(pose)
    program = (
        "import pickle, sys; model, pose = pickle.load(sys.stdin.buffer); "
        "pickle.dump((model.lower, model.solve(pose).joints), sys.stdout.buffer)"
    )
    sent = pickle.dumps((model, pose))
    lower, joints = pickle.loads(
        subprocess.check_output([sys.executable, "-c", program], input=sent, cwd=tmp_path)
    )
    assert np.array_equal(lower, model.lower)
    assert np.allclose(joints, answer.joints, atol=1e-9)


def test_a_released_tree_keeps_its_other_arm_and_its_compliances():
    model = crisp_ik.load(FIXTURES / "tree_v4.npz")
    known = json.loads((FIXTURES / "tree_v4.json").read_text())
    for tip, poses in known["under_load"].items():
        loaded = model.for_tip(tip).given(1.5, {"right_elbow": 1.0, "left_elbow": 0.5})
        assert np.allclose(loaded.forward(known["joints"]), poses, atol=1e-7, rtol=0)
        assert bool(loaded.load_warnings) == (tip == "right_hand")  # It never held a weight.


def test_a_released_camera_keeps_its_name_and_its_mount():
    ((name, camera),) = crisp_ik.load(FIXTURES / "head_v4.npz").cameras.items()
    parent, pose = json.loads((FIXTURES / "head_v4.json").read_text())["cameras"][name]
    assert camera.parent == parent
    assert np.allclose(camera.pose, pose, atol=1e-9, rtol=0)
