"""Training on random problems, scored on the true robot: part of `make accuracy`."""

import argparse
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

import crisp_ik
from benchmarks.output import print_table
from benchmarks.plain_fit import PlainFit
from benchmarks.random_problems import FAMILIES, Problem
from crisp_ik.arrays import rms
from crisp_ik.trainer.scoring import score

_FRESH_ROWS = 200
_COVERED = 0.85  # of the fresh rows must be within twice their expected error
_WRECKED = 2.0  # times the URDF's miss
_BEHIND = 1.1  # times the miss of least squares
_ALARMS = ("seems to have", "has moved", "do not use")


class Outcome(NamedTuple):
    """Of the first set-up's fresh rows."""

    words: str
    against_urdf: float = np.nan  # the model's mean miss over the URDF's, on exact rows
    covered: float = np.nan  # the share of noisy rows within twice their expected error
    expected_over_error: float = np.nan
    against_plain: float = np.nan  # and over that of least squares, on exact rows
    is_false_alarm: bool = False

    @property
    def is_amiss(self) -> bool:
        is_inexact = self.against_urdf > 1.2 or self.against_plain > _BEHIND
        return bool(self.words) or is_inexact or self.covered < _COVERED or self.is_false_alarm


def outcome_of(problem: Problem) -> Outcome:
    instruments = problem.instruments()
    data = problem.training_rows(instruments)
    try:
        model = crisp_ik.train_setups(problem.robot, data)
    except crisp_ik.DataError as error:
        return Outcome(f"refused: {error}")
    index = model.contents.default_index
    fresh = [instruments[0](_FRESH_ROWS, share, 0.0) for share in (0.0, 1.0)]
    trained, *fresh = (model.contents.rows[index].readings_of(r)[0] for r in (data[0], *fresh))
    exact, noisy = (score(model, rows, index) for rows in fresh)
    # On rows that show no length, least squares shrinks the arm to a point, and misses nothing.
    shows_lengths = np.isinf(trained.arm_size_spread)
    plain = PlainFit(model, trained, index).misses(fresh[0]).mean() if shows_lengths else np.nan
    warnings = " ".join(model.summary.warnings)
    return Outcome(
        "",
        exact.model_distance.mean() / exact.urdf_distance.mean(),
        np.mean(noisy.model_distance <= 2 * noisy.expected),
        rms(noisy.expected) / rms(noisy.model_distance),
        exact.model_distance.mean() / plain,
        not problem.has_a_change and any(words in warnings for words in _ALARMS),
    )


def outcomes_of(family: type[Problem], seeds: range) -> Iterator[Outcome]:
    for seed in seeds:
        problem = family(seed)
        outcome = outcome_of(problem)
        if outcome.is_amiss:
            figures = outcome.words or np.round(outcome[1:], 2)
            print(f"seed {seed} ({problem}): {figures}", flush=True)
        yield outcome


def row_of(name: str, outcomes: list[Outcome]) -> list[object]:
    figures = np.array([each[1:] for each in outcomes if not each.words])
    against_urdf, covered, _, against_plain, alarms = figures.T
    return [
        name,
        len(outcomes),
        len(outcomes) - len(figures),
        np.median(against_urdf),
        int(np.sum(against_urdf > _WRECKED)),
        np.nanmedian(against_plain),
        int(np.sum(against_plain > _BEHIND)),
        int(np.sum(covered < _COVERED)),
        int(alarms.sum()),
    ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--problems", type=int, default=50, help="of each family")
    parser.add_argument("--first", type=int, default=0, help="the seed of the first problem")
    parser.add_argument("--families", type=int, nargs="+", default=range(len(FAMILIES)))
    arguments = parser.parse_args()
    seeds = range(arguments.first, arguments.first + arguments.problems)
    families = [FAMILIES[number] for number in arguments.families]
    outcomes = {family.name: list(outcomes_of(family, seeds)) for family in families}
    outcomes["All"] = [each for own in outcomes.values() for each in own]
    header = ["Family", "Problems", "Refused", "Median miss over the URDF's", "Wrecked"]
    header += ["Median over least squares", "Behind that", "Not covered", "False alarms"]
    print_table("Random problems, simulated", header, [row_of(*each) for each in outcomes.items()])


if __name__ == "__main__":
    main()
