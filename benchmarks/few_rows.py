"""What few rows, a moved instrument and one-sided data leave on real arms: `make accuracy`."""

import argparse
from collections.abc import Iterator
from pathlib import Path
from unittest.mock import patch

import numpy as np

import crisp_ik
from benchmarks import real_sets
from benchmarks.output import print_table
from crisp_ik.measurements.camera_pose import CameraPoses
from crisp_ik.trainer import procedure
from crisp_ik.trainer.suggestion import most_informative

Rows = Iterator[list[object]]
_PLACING_ROWS = 20
_MOST_SUGGESTED = 300  # Of 1,500 candidates: with more, there is little left to choose.


def drawn(
    data: real_sets.MeasuredSet, count: int, seed: int, suggested: bool = False
) -> crisp_ik.Measurements:
    rows = crisp_ik.Poses.of(data.robot, data.training.joints, data.training.poses)
    order = np.random.default_rng(seed).permutation(len(rows))
    if suggested:
        none = np.empty((0, data.robot.dof))
        order = order[most_informative(data.robot, rows.joints[order[:1500]], count, none, "pose")]
    return rows.take(order[:count])


def mean_mm(model: crisp_ik.Model, data: real_sets.MeasuredSet) -> float:
    return data.evaluate(model).figures()["model_mean_mm"]


def by_row_count(random: real_sets.MeasuredSet, grid: real_sets.MeasuredSet, draws: int) -> Rows:
    """The grid file has the instrument elsewhere, and the arm in other postures."""
    for count in (30, 50, 100, 300, 1000):
        errors = []
        for seed in range(draws):
            model = crisp_ik.train_setups(random.robot, [drawn(random, count, seed)])
            of_suggested = np.nan
            if count <= _MOST_SUGGESTED:
                chosen = drawn(random, count, seed, suggested=True)
                of_suggested = mean_mm(crisp_ik.train_setups(random.robot, [chosen]), random)
            few = drawn(grid, _PLACING_ROWS, seed)
            of_moved = mean_mm(crisp_ik.register(model, few), grid)
            of_refitted = mean_mm(crisp_ik.register(model, few, refit=True), grid)
            errors.append([mean_mm(model, random), of_suggested, of_moved, of_refitted])
        yield [count, *np.mean(errors, axis=0)]


def pooled(random: real_sets.MeasuredSet, grid: real_sets.MeasuredSet, draws: int) -> Rows:
    for seed in range(draws):
        model = crisp_ik.train_setups(
            random.robot, [drawn(random, 300, seed), drawn(grid, 300, seed)]
        )
        yield [seed, mean_mm(model, random), mean_mm(model, grid)]


def one_sided(folder: Path) -> Rows:
    for name, data in real_sets.gen3_lite_sets(folder).items():
        figures = data.evaluate(data.train()).figures()
        yield [
            name,
            figures["urdf_mean_mm"],
            figures["model_mean_mm"],
            figures["expected_rms_mm"],
            f"{figures['within_twice_expected']:.0%}",
        ]


def second_fits(folder: Path) -> Rows:
    """Training fits twice in two cases. Each is scored with and without its second fit."""
    sets = {f"Gen3 Lite, {name}": data for name, data in real_sets.gen3_lite_sets(folder).items()}
    trusting = patch.object(procedure, "_ROWS_PER_VOTE", 1.0)
    cases = [("Near the URDF", name, data, trusting) for name, data in sets.items()]
    one_noise = patch.object(CameraPoses, "alternative_weights", lambda _: None)
    cases.append(("Directions weighed alike", "FR3", real_sets.fr3_set(folder), one_noise))
    for second_fit, name, data, without_it in cases:
        with without_it:
            before = mean_mm(data.train(), data)
        yield [second_fit, name, before, mean_mm(data.train(), data)]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, default=real_sets.data_folder())
    parser.add_argument("--draws", type=int, default=3)
    arguments = parser.parse_args()
    if arguments.data is None:
        print(f"Real arms are skipped: {real_sets.NO_DATA}")
        return
    sets = [real_sets.ur10_set(arguments.data, series) for series in ("random_poses", "grid")]
    print_table(
        "UR10, trained on the random file, mean mm",
        ["Rows", "Random rows", "Suggested rows", "Grid file, after `register`", "With `--refit`"],
        by_row_count(sets[0], sets[1], arguments.draws),
    )
    print_table(
        "UR10, 300 rows of each file together, mean mm",
        ["Draw", "Random file", "Grid file"],
        pooled(sets[0], sets[1], arguments.draws),
    )
    print_table(
        "Gen3 Lite, one folder, mm",
        ["Trained on", "URDF", "hybrid", "Expected", "Within twice expected"],
        one_sided(arguments.data),
    )
    header = ["Second fit", "Set", "Without it", "With it"]
    print_table("Second fits, mean mm", header, second_fits(arguments.data))


if __name__ == "__main__":
    main()
