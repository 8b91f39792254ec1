"""Accuracy on real and simulated arms, with default settings: `make accuracy`."""

import argparse
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

import crisp_ik
from benchmarks import real_sets
from benchmarks.imperfect_arm import UNDESCRIBED, ImperfectArm
from benchmarks.independent import urdf_forward
from benchmarks.output import PICTURES, print_hardware, print_table
from crisp_ik.arrays import Array
from crisp_ik.plots.figure import COLOURS, save
from crisp_ik.poses import pose_errors

PANDA = crisp_ik.Robot.panda()
TEST_JOINTS = PANDA.random_joints(2000, 99)
Rows = Iterator[list[object]]


def real_arms(folder: Path) -> Rows:
    for name, data in real_sets.all_sets(folder).items():
        of_the_urdf = data.evaluate(data.train(terms="frames")).figures()["model_mean_mm"]
        model = data.train()
        figures = data.evaluate(model).figures()
        yield [
            name,
            figures["rows"],
            of_the_urdf,
            1e3 * data.plain_misses(model).mean(),
            figures["model_mean_mm"],
            f"{figures['within_twice_expected']:.1%}",
        ]
        if isinstance(data, real_sets.SocketSet):
            points = np.array([model.forward(joints)[:, :3].mean(axis=0) for joints in data.test])
            gaps = 1e3 * np.linalg.norm(points[::2] - points[1::2], axis=1)
            print(f"\nThe test sockets, 50 mm apart, come out at {np.round(gaps, 2).tolist()} mm.")


def paper_biases() -> Rows:
    targets = urdf_forward(PANDA, TEST_JOINTS)
    joints = PANDA.random_joints(100)
    for name, believed in (
        ("3 degrees a joint", PANDA.biased(np.radians(3))),
        ("30 mm a link", PANDA.biased(link_bias=0.03)),
    ):
        row: list[object] = [name]
        for model in (
            crisp_ik.Model.nominal(believed),
            crisp_ik.train(believed, joints, urdf_forward(PANDA, joints)),
        ):
            answers = model.solve_many(targets)
            errors = 1e3 * pose_errors(urdf_forward(PANDA, answers.joints), targets)[0][answers.ok]
            row += [float(errors.mean())]
        yield [*row, float(errors.max()), f"{answers.ok.mean():.1%}"]


def true_error(arm: ImperfectArm, model: crisp_ik.Model) -> float:
    """Mean distance in mm between where the true arm goes and where it was sent."""
    targets = arm.forward(TEST_JOINTS)
    answers = model.solve_many(targets, TEST_JOINTS, frame=PANDA.base, link=PANDA.tip)
    return 1e3 * float(pose_errors(arm.forward(answers.joints), targets)[0].mean())


def imperfect_arms() -> Rows:
    for undescribed in (None, *UNDESCRIBED):
        arm = ImperfectArm(PANDA, undescribed)
        joints = PANDA.random_joints(1000)
        poses = arm.measure(joints, np.random.default_rng(1))
        models = [
            crisp_ik.train(PANDA, joints, poses, terms=terms)
            for terms in ("geometry", "physical", "all")
        ]
        errors = [true_error(arm, model) for model in (crisp_ik.Model.nominal(PANDA), *models)]
        yield [undescribed or "none", *errors, errors[1] / errors[3]]


def suggested_against_random() -> Rows:
    counts = (10, 15, 20, 30, 50, 100, 200)
    repeats = 10

    def errors(joints: Array, seed: int) -> list[float]:
        arm = ImperfectArm(PANDA, seed=seed)
        poses = arm.measure(joints, np.random.default_rng(seed))
        known = {"frame": PANDA.base, "marker": PANDA.tip}
        return [
            true_error(arm, crisp_ik.train(PANDA, joints[:n], poses[:n], **known)) for n in counts
        ]

    random = np.mean(
        [errors(PANDA.random_joints(counts[-1], seed), seed) for seed in range(repeats)], axis=0
    )
    chosen = np.mean(
        [errors(crisp_ik.suggest(PANDA, counts[-1], seed=seed), seed) for seed in range(repeats)],
        axis=0,
    )
    figure = Figure(figsize=(6, 3.8), constrained_layout=True)
    panel = figure.subplots()
    panel.loglog(counts, random, "o-", color=COLOURS["urdf"], label="random")
    panel.loglog(counts, chosen, "o-", color=COLOURS["hybrid"], label="crisp-ik suggest")
    panel.minorticks_off()
    panel.set_xticks(counts, map(str, counts))
    panel.set_yticks((0.1, 0.2, 0.5, 1, 2), ("0.1", "0.2", "0.5", "1", "2"))
    panel.set(xlabel="measured poses", ylabel="mean error of the true tip (mm)")
    panel.legend()
    save(figure, PICTURES / "suggest.png")
    return ([count, *pair] for count, *pair in zip(counts, random, chosen, strict=True))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, default=real_sets.data_folder())
    folder = parser.parse_args().data
    print_hardware()
    if folder is None:
        print(f"Real arms are skipped: {real_sets.NO_DATA}")
    else:
        header = [
            "Set",
            "Test rows",
            "URDF, frames fitted",
            "Least squares",
            "hybrid",
            "Within twice expected",
        ]
        print_table("Real arms, mean mm", header, real_arms(folder))
    print_table(
        "The paper's biases, 100 exact samples, mm",
        ["Bias", "URDF, mean", "hybrid, mean", "hybrid, worst", "Solved"],
        paper_biases(),
    )
    header = [
        "Undescribed error",
        "URDF",
        "Geometry",
        "Plus physical terms",
        "hybrid",
        "Geometry / hybrid",
    ]
    print_table("An imperfect Panda, 1,000 noisy samples, mean mm", header, imperfect_arms())
    print_table(
        "Suggested against random samples, mean mm",
        ["Samples", "Random", "Suggested"],
        suggested_against_random(),
    )


if __name__ == "__main__":
    main()
