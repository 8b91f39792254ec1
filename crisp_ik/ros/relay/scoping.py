"""Launch actions that keep their scope, even for nodes that they start later. This needs launch."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

from launch.actions import GroupAction, OpaqueFunction

from launch import Action, LaunchContext


def in_scope(actions: Sequence[Any], configurations: Mapping[str, Any]) -> Action:
    """Run `actions` with exactly these launch configurations, and leave no trace outside.

    A plain group ends before its event handlers and timers fire, so the nodes that those start
    would lose its remaps and arguments. Here each of them gets the scope back.
    """
    earlier_handlers: list[Any] = []

    def enter(context: LaunchContext) -> None:
        context.launch_configurations.clear()
        context.launch_configurations.update(_copied(configurations))
        earlier_handlers.extend(context._event_handlers)

    def leave(context: LaunchContext) -> None:
        scope = _copied(context.launch_configurations)
        # launch has no public list of its handlers.
        for handler in context._event_handlers:
            if handler not in earlier_handlers:
                handler.handle = _with_scope(handler.handle, scope)

    return GroupAction([OpaqueFunction(function=enter), *actions, OpaqueFunction(function=leave)])


def _with_scope(handle: Callable[..., Any], scope: Mapping[str, Any]) -> Callable[..., Any]:
    def handle_in_scope(event: Any, context: LaunchContext) -> Any:
        entities = handle(event, context)
        if not isinstance(entities, list | tuple):
            entities = [entities]
        actions = [entity for entity in entities if entity is not None]
        return in_scope(actions, scope) if actions else None

    return handle_in_scope


def _copied(configurations: Mapping[str, Any]) -> dict[str, Any]:
    """launch_ros appends to its lists of remaps and parameters in place."""
    return {k: list(v) if isinstance(v, list) else v for k, v in configurations.items()}
