"""Where the simulated wrist camera and its board are, by default. They suit the Panda."""

import numpy as np
from scipy.spatial.transform import Rotation

from crisp_ik.poses import rigid

CAMERA_IN_TIP = rigid([0.055, -0.012, -0.05], Rotation.from_euler("xyz", [0.03, -0.02, 1.55]))
BOARD_IN_BASE = rigid([0.56, 0.14, 0.0], Rotation.from_euler("xyz", [np.pi, 0.0, -1.62]))
LOOKING_DOWN = np.array([0.0, -0.45, 0.0, -2.35, 0.0, 1.92, 0.785])
