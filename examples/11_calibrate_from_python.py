"""A whole calibration from Python. A simulated Panda stands in for your arm and camera."""

import numpy as np

import crisp_ik

cell = crisp_ik.SimulatedCell()
robot = cell.robot  # or crisp_ik.Robot.from_urdf("arm.urdf", tip="tool0")
arm = cell  # anything with read_joints, move_to and stop
camera = cell  # anything with take_picture, such as crisp_ik.Webcam(0)
care = crisp_ik.Care(floor=-0.02, settle=0.01)  # A real arm needs the default time to settle.

model = crisp_ik.calibrate(
    robot, arm, camera, "arm.npz", views=30, square=cell.square, touches=[cell.touches()], care=care
)

# Send the tool to a point 5 cm above the sheet, and see where it really is.
target = (0.1, 0.1, -0.05)
answer = model.solve(target, arm.read_joints(), frame="board", link=robot.tip)
miss = np.linalg.norm(cell.true_tip(answer.joints)[:3] - target)
print(f"The tool misses by {1e3 * miss:.2f} mm; {1e3 * answer.expected_error:.2f} mm was expected")

verdict = crisp_ik.check(model, arm, camera, care=care)  # next week
print("The model still holds" if verdict.holds else f"Something has changed: {verdict.cause}")
