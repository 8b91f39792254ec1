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
from crisp_ik.measurements.point import Points
from crisp_ik.model.doubt import Doubt
from crisp_ik.model.file import Contents
from crisp_ik.poses import as_poses, to_matrices, to_poses
from crisp_ik.solving.holding import Holding, LastJoint, joint_motion, without_joint
from crisp_ik.solving.near_forms import straightened
from crisp_ik.solving.options import DEFAULT_TOLERANCE, Options
from crisp_ik.solving.solver import Solver

_HOLDINGS_KEPT = 128
_DEFAULT_FRAMES = ("board", "camera", "measurement")
_DEFAULT_MARKERS = ("board", "camera", "marker")


class Queries:
    """A frame or link of None is the one that was measured."""

    def __init__(self, contents: Contents, lower: Array, upper: Array) -> None:
        self._contents = contents
        self._lower = lower
        self._upper = upper
        robot = contents.robot
        estimator = contents.estimator
        # 4x4 poses: of each frame in the base, and of each link in the tip.
        self.frames = robot.tree.fixed_to(robot.base)
        if robot.semantics is not None and robot.root in self.frames:
            in_the_srdf = dict.fromkeys(robot.semantics.fixed_frames, self.frames[robot.root])
            self.frames = in_the_srdf | self.frames
        self.links = robot.tree.fixed_to(robot.tip)
        # The set-up that places each name. A later one replaces an earlier one.
        self._setup_of_frame = {each.frame: each for each in contents.setups}
        self._setup_of_link = {each.marker: each for each in contents.setups}
        # A later set-up that was given no names of its own is also known by its number.
        first = contents.setup
        for number, each in enumerate(contents.setups[1:], 2):
            if each.frame in _DEFAULT_FRAMES and each.frame != first.frame:
                self._setup_of_frame.setdefault(f"measurement_{number}", each)
            if each.marker in _DEFAULT_MARKERS and each.marker != first.marker:
                self._setup_of_link.setdefault(f"marker_{number}", each)
        # The camera's optical frame is where it was fitted, whatever the URDF draws.
        if contents.camera_frames is not None and contents.rows:
            is_on_the_wrist = getattr(contents.rows[contents.camera_index], "on_wrist", False)
            places = self._setup_of_link if is_on_the_wrist else self._setup_of_frame
            places[contents.camera_frames.optical] = contents.setups[contents.camera_index]
        self.frames |= {n: np.linalg.inv(s.base_in_frame) for n, s in self._setup_of_frame.items()}
        self.links |= {name: setup.marker_in_tip for name, setup in self._setup_of_link.items()}
        self._doubts: dict[tuple[str | None, str | None], Doubt] = {}
        self.chain = estimator.chain if isinstance(estimator, Hybrid) else robot.chain
        # crisp's correction holds for a whole pose only.
        self.needs_orientation = isinstance(estimator, Crisp) and estimator.oriented
        self.directed = (
            isinstance(estimator, Hybrid) and estimator.directed and estimator.has_backlash
        )
        self._solvers: dict[tuple[str | None, str | None], Solver] = {}
        self._others = lru_cache(_HOLDINGS_KEPT)(self._new_others)
        self._last_joints = lru_cache(_HOLDINGS_KEPT)(self._new_last_joint)

    def solver(self, frame: str | None, link: str | None) -> Solver:
        if (frame, link) not in self._solvers:
            placement = self._placement(frame, link)
            sections = _sections(self.chain, self._ideal, placement, self._lower, self._upper)
            if self._contents.estimator is not None:
                sections |= self._contents.estimator.sections()
            self._solvers[frame, link] = Solver(sections)
        return self._solvers[frame, link]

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

    def doubt(self, frame: str | None, link: str | None) -> Doubt:
        """The expected error of a link in a frame. Unknown names are refused at once."""
        if (frame, link) not in self._doubts:
            contents = self._contents
            _, end_in_link = self._placement(frame, link)
            of_frame = self._setup_of_frame.get(frame or contents.default.frame)
            of_link = self._setup_of_link.get(link or contents.default.marker)
            backlash_share = float(self.directed)
            self._doubts[frame, link] = Doubt(
                contents, of_frame, of_link, end_in_link, backlash_share
            )
        return self._doubts[frame, link]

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
        data = self._contents.data
        assert isinstance(data, Points)
        known = self.restate(to_matrices(data.poses), options.frame, options.link)
        return to_poses(known[cKDTree(known[:, :3, 3]).query(targets[:, :3])[1]])[:, 3:]

    def _placement(self, frame: str | None, link: str | None) -> tuple[Array, Array]:
        """The base in `frame`, and the measured point in `link`."""
        frame = frame or self._contents.default.frame
        link = link or self._contents.default.marker
        if frame not in self.frames:
            raise FrameError(
                f"unknown frame {frame!r}; the frames fixed to the base are {listed(self.frames)}",
                frame=frame,
            )
        if link not in self.links:
            raise LinkError(
                f"link {link!r} is not fixed to the tip; those that are: {listed(self.links)}",
                link=link,
            )
        marker_in_link = np.linalg.inv(self.links[link]) @ self._contents.end
        return np.linalg.inv(self.frames[frame]), marker_in_link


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
