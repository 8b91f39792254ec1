"""`record` with the simulator's wrist camera."""

import signal
import subprocess

import numpy as np
from helpers import CRISP_IK, ROOT
from sensor_msgs.msg import CameraInfo
from std_msgs.msg import Header

import crisp_ik
from crisp_ik.sim.camera_rig import BOARD_IN_BASE, CAMERA_IN_TIP
from crisp_ik.trainer.mount import lens_of

MOTION = (
    "--image-topic camera/image_raw --views 12 --velocity-scale 1 --acceleration 10 --settle 0.2"
)


def test_calibrate_continues_an_interrupted_recording(rig, panda, cli):
    rig.start_simulator(camera=True, joint_bias=0.5)

    record = ("record", *MOTION.split(), "-o", "arm_views.csv", "--yes")
    interrupted = rig.start(*CRISP_IK, *record, stdin=subprocess.DEVNULL)
    rig.wait(lambda: "3 of 1" in interrupted.log.read_text().partition("The plan is in")[2], 240)
    assert rig.stop(interrupted, signal.SIGINT) == 130
    # The first step of `calibrate` is this very recording, so it goes on with the same table.
    calibrate = ("calibrate", *MOTION.split(), "-o", "arm.npz", "--size-tolerance", "0", "--yes")
    continued = rig.start(*CRISP_IK, *calibrate, stdin=subprocess.DEVNULL)
    rig.wait(lambda: continued.poll() is not None, 240)
    assert continued.returncode == 0
    assert (rig.folder / "arm_views.plan.png").is_file()
    assert "small move" not in continued.log.read_text()
    assert "has 14 rows" in continued.log.read_text()

    printed = continued.log.read_text()
    assert "Lens (refined)" in printed
    assert "back at the first view" in " ".join(crisp_ik.load("arm.npz").summary.details)
    assert crisp_ik.load("arm.npz").contents.data.approach.any()
    joints = panda.random_joints(200)
    true = (
        np.linalg.inv(BOARD_IN_BASE)
        @ panda.biased(np.radians(0.5)).chain.forward(joints)
        @ CAMERA_IN_TIP
    )
    assert (
        np.linalg.norm(
            crisp_ik.load("arm.npz").forward(joints)[:, :3] - true[:, :3, 3], axis=1
        ).mean()
        < 5e-4
    )


def test_the_refined_lens_is_published_with_the_drivers_headers(rig):
    model = ROOT / "test" / "fixtures" / "cell_v3.npz"
    rig.start(*CRISP_IK, "camera-info", model, "--image-topic", "camera/image_raw")
    driver = rig.node.create_publisher(CameraInfo, "camera/camera_info", 1)
    given = CameraInfo(width=1280, height=720, header=Header(frame_id="optical"))
    rig.node.create_timer(0.1, lambda: driver.publish(given))
    refined = rig.listen(CameraInfo, "camera/calibrated/camera_info")
    rig.wait(lambda: refined)
    assert refined[0].header.frame_id == "optical"
    assert np.allclose(refined[0].k, lens_of(crisp_ik.load(model)).matrix.ravel())
