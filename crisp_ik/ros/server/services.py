"""The callbacks of this package's own services."""

import time
from array import array
from collections.abc import Callable
from typing import Any

import numpy as np
from sensor_msgs.msg import JointState

from crisp_ik.limits import MAX_REQUEST_SECONDS
from crisp_ik.ros.codes import Code, code_of_status, outcome_of
from crisp_ik.ros.server.backend import Backend
from crisp_ik.srv import LoadModel, SolveIK, SolveIKBatch

Handler = Callable[[Backend, Any, Any], None]


def callback(handler: Handler, backend: Backend) -> Callable[[Any, Any], Any]:
    """A service callback that turns whatever the handler raises into a code and a message."""

    def answer(request: Any, response: Any) -> Any:
        try:
            handler(backend, request, response)
        except Exception as error:
            response = type(response)()
            response.code, response.message = outcome_of(error)
        return response

    return answer


def solve(backend: Backend, request: SolveIK.Request, response: SolveIK.Response) -> None:
    model = backend.model
    is_clear = backend.collision_check(model, request.options, request.seed)
    (best, *others), expected, extrapolated = backend.solve(
        model, request.target, request.seed, request.options, is_clear, request.max_solutions
    )
    response.position_error = best.position_error
    response.orientation_error = best.orientation_error
    if not best.ok:
        response.code = code_of_status(best.status)
        response.message = f"the target {best.describe()}"
        return
    response.code = Code.SUCCESS
    response.message = "the target is solved"
    names = list(model.robot.joint_names)
    response.solution.name = names
    response.solution.position = array("d", best.joints.tobytes())
    response.expected_error = expected
    response.extrapolated = extrapolated
    if extrapolated:
        response.message += ", far from the model's samples"
    if others:
        response.alternatives = [
            JointState(name=names, position=other.joints.tolist()) for other in others
        ]


def solve_batch(
    backend: Backend, request: SolveIKBatch.Request, response: SolveIKBatch.Response
) -> None:
    model = backend.model
    began = time.perf_counter()
    targets = backend.targets(model, request.targets.header, request.targets.poses, request.options)
    options = backend.options(model, request.options, MAX_REQUEST_SECONDS)
    options["max_step"] = request.options.max_step or np.inf
    is_clear = backend.collision_check(model, request.options, request.seed)
    solutions = model.solve_many(
        targets, backend.seed(model, request.seed), is_clear=is_clear, **options
    )
    expected, extrapolated = solutions.uncertainty()
    solved = int(solutions.ok.sum())
    far_from_samples = int((extrapolated & solutions.ok).sum())
    backend.statistics.add(len(targets), solved, far_from_samples, time.perf_counter() - began)
    joints = np.where(solutions.ok[:, None], solutions.joints, np.nan)
    response.joint_names = list(model.robot.joint_names)
    response.positions = array("d", joints.tobytes())
    response.expected_errors = array("d", np.where(solutions.ok, expected, np.nan).tobytes())
    response.codes = array("i", map(code_of_status, solutions.status))
    response.code = Code.SUCCESS
    response.message = f"{solved} of {len(targets)} poses are solved"
    failed = solutions.first_failure
    if failed is not None:
        response.code = response.codes[failed]
        response.message += f"; pose {failed + 1} {solutions[failed].describe()}"


def load_model(backend: Backend, request: LoadModel.Request, response: LoadModel.Response) -> None:
    backend.load(request.path)
    response.code = Code.SUCCESS
    response.message = f"serving the {backend.model.method} model {request.path}"
