"""From a caller's poses, frame and link to a solver and targets that it can take."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import cached_property, lru_cache, partial
from numbers import Real

import numpy as np
from numpy.typing import ArrayLike
from scipy.spatial import cKDTree

from crisp_ik.arrays import Array
from crisp_ik.description.robot import finite_span
from crisp_ik.description.tree import listed
from crisp_ik.engine import packed as keys
from crisp_ik.engine.chain import Chain
from crisp_ik.engine.forward.predict import geometry_sections
from crisp_ik.engine.inverse.goal import FULL_POSE
from crisp_ik.engine.inverse.restarts import start_table
from crisp_ik.engine.inverse.structure import closed_form_section, reach_section
from crisp_ik.errors import FrameError, InputError, JointError, LinkError
from crisp_ik.learning.crisp.estimator import Crisp
from crisp_ik.learning.hybrid.estimator import Hybrid
from crisp_ik.learning.hybrid.idealising import nearest_alike
from crisp_ik.learning.hybrid.limb import Limb
from crisp_ik.model.contents import Contents
from crisp_ik.model.expected_error import ErrorUnderLoad, ExpectedError
from crisp_ik.model.loading import NO_PAYLOAD, Load, Loading
from crisp_ik.model.places import Places
from crisp_ik.poses import as_poses, to_matrices, to_poses
from crisp_ik.solving.holding import Holding, LastJoint, joint_motion, without_joint
from crisp_ik.solving.near_forms import straightened
from crisp_ik.solving.options import DEFAULT_TOLERANCE, Options
from crisp_ik.solving.solution import Uncertainty
from crisp_ik.solving.solver import Solver

_HOLDINGS_KEPT = 128


class Queries:
    """A frame or link of None is the one that was measured."""

    def __init__(self, contents: Contents, lower: Array, upper: Array) -> None:
        self._contents = contents
        self._lower = lower
        self._upper = upper
        robot = contents.robot
        estimator = contents.estimator
        self.places = Places(contents)
        self.load: Load | None = None
        self._plain = self  # the same queries with no load, whose work all loads share
        self._expected_errors: dict[tuple[str | None, str | None], ExpectedError] = {}
        self.chain = estimator.chain if isinstance(estimator, Hybrid) else robot.chain
        # crisp's correction holds for a whole pose only.
        self.needs_orientation = isinstance(estimator, Crisp) and estimator.oriented
        self.directed = (
            isinstance(estimator, Hybrid) and estimator.directed and estimator.has_backlash
        )
        self.bends = isinstance(estimator, Hybrid) and len(estimator.compliances) > 0
        self._solvers: dict[tuple[str | None, str | None], Solver] = {}
        self._others = lru_cache(_HOLDINGS_KEPT)(self._new_others)
        self._last_joints = lru_cache(_HOLDINGS_KEPT)(self._new_last_joint)

    @cached_property
    def loading(self) -> Loading:
        if self._plain is not self:
            return self._plain.loading
        contents = self._contents
        tip = contents.robot.tip
        limb = contents.limbs.get(tip) or Limb.as_drawn(contents.robot)
        return Loading(limb, [rows.for_robot(contents.robot) for rows in contents.rows_on(tip)])

    def as_usual(self) -> "Queries":
        """With no payload, and the other joints where they usually were."""
        has_loads = any(rows.conditions.payloads is not None for rows in self._contents.rows)
        return self.under(self.loading.load(NO_PAYLOAD, {})) if self.bends or has_loads else self

    def under(self, load: Load) -> "Queries":
        """The same queries under a load. It takes microseconds."""
        loaded = Queries.__new__(Queries)
        vars(loaded).update(vars(self), load=load)
        if self.bends:
            loaded._solvers = {}
        return loaded

    def solver(self, frame: str | None, link: str | None) -> Solver:
        if (frame, link) not in self._solvers:
            self._solvers[frame, link] = self._new_solver(frame, link)
        return self._solvers[frame, link]

    def _new_solver(self, frame: str | None, link: str | None) -> Solver:
        if self.load is not None:
            plain = self._plain.solver(frame, link)
            return plain.under(self.load.loads, self.load.deviations) if self.bends else plain
        placement = self._placement(frame, link)
        sections = _sections(self.chain, self._ideal, placement, self._lower, self._upper)
        if self._contents.estimator is not None:
            sections |= self._contents.estimator.sections()
        return Solver(sections)

    def holding(self, held: Mapping[str, float], options: Options) -> Holding:
        """For the branches with one joint held."""
        robot = self._contents.robot
        if not isinstance(held, Mapping) or len(held) != 1 or not self.chain.axes == robot.dof == 7:
            raise InputError("`held` names one joint, of an arm that has seven", argument="held")
        ((name, given),) = held.items()
        if name not in robot.joint_names:
            raise JointError(f"{name!r} is none of {listed(robot.joint_names)}", joint=name)
        joint = robot.joint_names.index(name)
        if not isinstance(given, Real):
            raise JointError(f"{name} is held at a number, not at {given!r}", joint=name)
        position = float(given)
        if not self._lower[joint] <= position <= self._upper[joint]:
            raise JointError(f"{name} cannot be held at {position}, outside its limits", joint=name)
        frame = options.frame
        link = options.link
        whole = None
        if self._contents.estimator is not None:
            lower, upper = self._lower.copy(), self._upper.copy()
            lower[joint] = upper[joint] = position
            whole = self.solver(frame, link).narrowed(lower, upper)
        is_exact = options.mode == FULL_POSE and max(options.goal[1:]) <= DEFAULT_TOLERANCE
        if joint < robot.dof - 1 or not is_exact:
            return Holding(self._others(frame, link, joint, position), joint, position, whole)
        # The last joint only turns the link, so one solver serves for all of its positions.
        link_in_joint = self._link_in_last_joint(frame, link)
        back = np.linalg.solve(link_in_joint, joint_motion(self.chain, joint, -position))
        others = self._others(frame, link, joint, 0.0)
        return Holding(others, joint, position, whole, back @ link_in_joint)

    def quick_holding(
        self, held: Mapping[str, float], frame: str | None, link: str | None
    ) -> Callable[..., int] | None:
        """A stand-in for `Solver.solve_all`, if `held` is the usual case; or see `holding`."""
        if type(held) is not dict or len(held) != 1 or self._turning_last is None:
            return None
        name, lower, upper = self._turning_last
        angle = held.get(name)
        if not (isinstance(angle, float) and lower <= angle <= upper):
            return None
        return partial(self._last_joints(frame, link).solve_all, angle)

    @cached_property
    def _turning_last(self) -> tuple[str, float, float] | None:
        """The name and limits of the seventh joint of an untrained arm, if it is revolute."""
        robot = self._contents.robot
        is_plain = self._contents.estimator is None and self.chain.axes == robot.dof == 7
        if not is_plain or self.chain.prismatic[-1]:
            return None
        return robot.joint_names[-1], float(self._lower[-1]), float(self._upper[-1])

    def _new_last_joint(self, frame: str | None, link: str | None) -> LastJoint:
        others = self._others(frame, link, self.chain.axes - 1, 0.0)
        return LastJoint(others, self._link_in_last_joint(frame, link))

    def _link_in_last_joint(self, frame: str | None, link: str | None) -> Array:
        _, end_in_link = self._placement(frame, link)
        return self.chain.frames[-1] @ np.linalg.inv(end_in_link)

    def _new_others(self, frame: str | None, link: str | None, joint: int, at: float) -> Solver:
        """Of the joints that are not held. It takes milliseconds, so the last few are kept."""
        chain = without_joint(self.chain, joint, at)
        limits = np.delete([self._lower, self._upper], joint, axis=1)
        return Solver(_sections(chain, _near_form(chain), self._placement(frame, link), *limits))

    def uncertainty(self, frame: str | None, link: str | None) -> Uncertainty:
        """The expected error of a link in a frame. Unknown names are refused at once."""
        if (frame, link) not in self._expected_errors:
            places = self.places
            _, end_in_link = self._placement(frame, link)
            self._expected_errors[frame, link] = ExpectedError(
                self._contents,
                places.frames[frame or places.frame],
                places.links[link or places.link],
                end_in_link,
                backlash_share=float(self.directed),
            )
        plain = self._expected_errors[frame, link]
        return plain if self.load is None else ErrorUnderLoad(plain, self.load)

    @cached_property
    def _ideal(self) -> tuple[Chain, float]:
        """The chain to take branches from, and how far the model is from it, in arm lengths."""
        robot = self._contents.robot
        estimator = self._contents.estimator
        urdf = robot.chain.extended(self._contents.end)
        near, misfit = _near_form(urdf)
        if not isinstance(estimator, Hybrid) or not closed_form_section(near):
            return near, misfit
        return nearest_alike(near, estimator, robot.random_joints(100))

    def restate(self, marker_in_base: Array, frame: str | None, link: str | None) -> Array:
        """4x4 poses of the measured point in the base frame, as poses of `link` in `frame`."""
        base_in_frame, marker_in_link = self._placement(frame, link)
        return base_in_frame @ marker_in_base @ np.linalg.inv(marker_in_link)

    def prepare(
        self, poses: ArrayLike, options: Options, single: bool = False, path: bool = False
    ) -> tuple[Solver, Array, Options]:
        """The solver, checked full poses, and the options that go with those."""
        solver = self.solver(options.frame, options.link)
        targets = as_poses(poses)
        if single and len(targets) > 1:
            raise InputError(f"one pose was expected, not {len(targets)}; see solve_many")
        if targets.shape[1] == 3:
            targets = to_poses(to_matrices(targets))
            options = replace(options, position_only=True)
        if self.needs_orientation and options.mode != FULL_POSE:
            if options.position_only:
                targets[:, 3:] = self._sampled_orientation(
                    targets[:1] if path else targets, options
                )
            if solver.dof >= 6:
                options = replace(options, position_only=False, free_axis=False)
        return solver, targets, self.completed(options)

    def completed(self, options: Options) -> Options:
        """With what follows from the arm and the model."""
        options = options.for_arm(self._contents.robot.dof)
        return replace(options, directed=True) if self.directed else options

    def _sampled_orientation(self, targets: Array, options: Options) -> Array:
        """That of the sample nearest to each target."""
        samples = self._contents.samples
        known = self.restate(to_matrices(samples.poses), options.frame, options.link)
        return to_poses(known[cKDTree(known[:, :3, 3]).query(targets[:, :3])[1]])[:, 3:]

    def _placement(self, frame: str | None, link: str | None) -> tuple[Array, Array]:
        """The base in `frame`, and the measured point in `link`."""
        frame = frame or self.places.frame
        link = link or self.places.link
        frames = self.places.frames
        links = self.places.links
        if frame not in frames:
            raise FrameError(
                f"unknown frame {frame!r}; the frames fixed to the base are {listed(frames)}",
                frame=frame,
            )
        if link not in links:
            raise LinkError(
                f"link {link!r} is not fixed to the tip; those that are: {listed(links)}", link=link
            )
        marker_in_link = np.linalg.inv(links[link].pose) @ self._contents.end
        return np.linalg.inv(frames[frame].pose), marker_in_link


def _near_form(chain: Chain) -> tuple[Chain, float]:
    """The chain itself, unless only a near one has a closed form; and how far off that is."""
    return (chain, 0.0) if closed_form_section(chain) else straightened(chain) or (chain, 0.0)


def _sections(
    chain: Chain,
    ideal: tuple[Chain, float],
    placement: tuple[Array, Array],
    lower: Array,
    upper: Array,
) -> keys.Sections:
    """What a solver needs of a chain's geometry and limits."""
    to_link = np.linalg.inv(placement[1])
    ideal_chain, misfit = ideal
    sections = geometry_sections(chain, *placement)
    sections |= start_table(chain, *finite_span(lower, upper))
    sections |= {keys.LOWER: lower, keys.UPPER: upper}
    sections |= reach_section(chain.extended(to_link), lower, upper)
    return sections | closed_form_section(ideal_chain.extended(to_link), misfit)
