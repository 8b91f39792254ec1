"""Options that may differ from table to table, as a second camera's lens does."""

from argparse import Action, ArgumentParser, Namespace
from typing import Any

from crisp_ik.errors import InputError

_NAME_OPTIONS = ("frame", "marker")


class PerTable(Action):
    """Stores the last value, as any option does. `all_values` keeps each, by its option."""

    def __call__(
        self, parser: ArgumentParser, arguments: Namespace, value: Any, flag: str | None = None
    ) -> None:
        setattr(arguments, self.dest, value)
        all_values = vars(arguments).setdefault("all_values", {})
        all_values.setdefault(self.dest, []).append(value)


def values_of(arguments: Namespace, option: str) -> list[Any]:
    """All that an option was given. A command that another runs as a step has just the last."""
    last = getattr(arguments, option)
    return _all_values(arguments).get(option, [] if last is None else [last])


def for_pictures(arguments: Namespace, tables: list[str]) -> list[Namespace]:
    """The arguments for each of the tables of pictures. An option given once holds for all.

    Raises:
        InputError: If an option is repeated, but not once for each of them.
    """
    repeated = {
        option: values
        for option, values in _repeated(arguments, tables).items()
        if option not in _NAME_OPTIONS
    }
    for option, values in repeated.items():
        if len(values) != len(tables):
            flag = "--" + option.replace("_", "-")
            raise InputError(
                f"{flag} is given {len(values)} times. Give it once, or once for each table of "
                f"pictures: {', '.join(tables)}",
                argument=flag,
            )
    each_own = [
        {option: values[number] for option, values in repeated.items()}
        for number in range(len(tables))
    ]
    return [Namespace(**vars(arguments) | own) for own in each_own]


def names_for(arguments: Namespace, tables: list[str], number: int) -> dict[str, str]:
    """What repeats of --frame and --marker call those of one table. They go with them in order.

    Raises:
        InputError: If there are more names than tables.
    """
    repeated = _repeated(arguments, tables)
    names = {}
    for option in _NAME_OPTIONS:
        values = repeated.get(option, [])
        if len(values) > len(tables):
            raise InputError(
                f"--{option} is given {len(values)} times, but there are {len(tables)} tables",
                argument=f"--{option}",
            )
        if number < len(values):
            names[option] = values[number]
    return names


def _repeated(arguments: Namespace, tables: list[str]) -> dict[str, list[Any]]:
    """The values of each option that has several. With one table, the last value wins instead."""
    if len(tables) < 2:
        return {}
    return {option: values for option, values in _all_values(arguments).items() if len(values) > 1}


def _all_values(arguments: Namespace) -> dict[str, list[Any]]:
    return getattr(arguments, "all_values", {})
