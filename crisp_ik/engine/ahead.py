"""Compiling every entry point before it is needed."""

import pkgutil
from importlib import import_module

from crisp_ik import engine
from crisp_ik.engine.jit import EntryPoint


def entry_points() -> list[EntryPoint]:
    """Reading `compiled` on one compiles it, or loads it from the cache."""
    names = [each.name for each in pkgutil.walk_packages(engine.__path__, f"{engine.__name__}.")]
    values = [value for name in names for value in vars(import_module(name)).values()]
    return list(dict.fromkeys(value for value in values if isinstance(value, EntryPoint)))
