"""Make the shipped models: `make models`.

The simulator is the true Panda. These models believe a URDF with 3 degrees of bias on each joint.
"""

from pathlib import Path

import numpy as np

import crisp_ik
from crisp_ik.data.sampling import panda_work_joints, sample_joints

true_arm = crisp_ik.Robot.panda()
believed = true_arm.biased(joint_bias=np.radians(3))
rng = np.random.default_rng(0)
everywhere = sample_joints(true_arm, 300, rng)
near_the_demo = sample_joints(true_arm, 3000, rng, around=panda_work_joints(), reach=0.08)
models = {
    "urdf": crisp_ik.Model.nominal(believed),
    "crisp": crisp_ik.train(believed, near_the_demo, true_arm.forward(near_the_demo), "crisp"),
    "hybrid": crisp_ik.train(believed, everywhere, true_arm.forward(everywhere), "hybrid"),
}
for method, model in models.items():
    model.save(Path(__file__).with_name(f"panda_{method}.npz"))
