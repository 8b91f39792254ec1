"""What each of a node's arms holds: by a parameter, a service, or MoveIt's attached objects."""

from collections.abc import Callable, Sequence
from importlib.util import find_spec
from numbers import Real
from typing import Any

from rcl_interfaces.msg import ParameterDescriptor, SetParametersResult
from rclpy.node import Node
from rclpy.parameter import Parameter

from crisp_ik.description.payload import Payload, payload_from
from crisp_ik.description.tree import listed
from crisp_ik.errors import InputError, LinkError
from crisp_ik.model import Model
from crisp_ik.ros.codes import Code, outcome_of
from crisp_ik.srv import SetPayload

_ABOUT = "What the tool holds: kg, or [kg, x, y, z] with the centre in the tip's frame in m."


class Payloads:
    """The first arm's parameter is `payload`, and the next ones' are `payload_2` and so on.

    Args:
        node: It gets the parameters and the service.
        models: Gives the model of each arm, since one may be replaced.
    """

    def __init__(self, node: Node, models: Callable[[], Sequence[Model]]) -> None:
        self._node = node
        self._models = models
        count = len(models())
        self._names = ["payload", *(f"payload_{number}" for number in range(2, count + 1))]
        descriptor = ParameterDescriptor(description=_ABOUT, dynamic_typing=True)
        values = [node.declare_parameter(name, 0.0, descriptor).value for name in self._names]
        self._given = [self._checked(arm, value) for arm, value in enumerate(values)]
        self._attached: list[Payload | None] = [None] * count
        self._held = [Payload(0.0)] * count
        self._update()
        node.add_on_set_parameters_callback(self._on_parameters)
        node.create_service(SetPayload, "~/set_payload", self._on_request)
        if find_spec("moveit_msgs"):
            from crisp_ik.ros.attached_weights import AttachedWeights

            AttachedWeights(node, models, self._on_attached)

    def held_by(self, arm: int) -> Payload:
        """An attached object's weight goes before the parameter."""
        return self._held[arm]

    def _checked(self, arm: int, value: Any) -> Payload:
        is_a_list = hasattr(value, "__len__") and not isinstance(value, str)
        numbers = list(value) if is_a_list else [value]
        name = f"the parameter {self._names[arm]}"
        if not all(isinstance(each, Real) and not isinstance(each, bool) for each in numbers):
            raise InputError(f"{name} is a mass in kg, or [kg, x, y, z]; not {value!r}")
        payload = payload_from([float(each) for each in numbers], name)
        payload.require_plausible(self._models()[arm].robot.chain.length)
        return payload

    def _update(self) -> None:
        before = self._held
        pairs = zip(self._attached, self._given, strict=True)
        self._held = [attached or given for attached, given in pairs]
        logger = self._node.get_logger()
        for model, old, new in zip(self._models(), before, self._held, strict=True):
            if new != old:
                logger.info(f"{model.robot.tip} holds {new.mass:g} kg")
                for words in model.given(new).load_warnings:
                    logger.warning(words)

    def _on_parameters(self, changes: list[Parameter]) -> SetParametersResult:
        given = list(self._given)
        try:
            for change in changes:
                if change.name in self._names:
                    arm = self._names.index(change.name)
                    given[arm] = self._checked(arm, change.value)
        except InputError as error:
            return SetParametersResult(successful=False, reason=str(error))
        self._given = given
        self._update()
        return SetParametersResult(successful=True)

    def _on_request(
        self, request: SetPayload.Request, response: SetPayload.Response
    ) -> SetPayload.Response:
        centre = [request.centre.x, request.centre.y, request.centre.z]
        numbers = [request.mass, *centre] if any(centre) else [request.mass]
        try:
            arm = self._arm_with(request.tip)
            payload = self._checked(arm, numbers)
        except InputError as error:
            response.code, response.message = outcome_of(error)
            return response
        self._node.set_parameters([Parameter(self._names[arm], value=numbers)])
        model = self._models()[arm]
        remarks = [f"{model.robot.tip} holds {payload.mass:g} kg"]
        remarks += model.given(payload).load_warnings
        if self._attached[arm] is not None:
            remarks.append("the weight of the attached object counts instead, until it is detached")
        response.code = Code.SUCCESS
        response.message = "; ".join(remarks)
        return response

    def _arm_with(self, tip: str) -> int:
        tips = [model.robot.tip for model in self._models()]
        if not tip and len(tips) == 1:
            return 0
        if tip not in tips:
            raise LinkError(f"`tip` is one of {listed(tips)}, not {tip!r}", link=tip)
        return tips.index(tip)

    def _on_attached(self, payloads: list[Payload | None]) -> None:
        self._attached = payloads
        self._update()
