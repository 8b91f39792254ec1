"""FCL, the library for exact tests. It is an extra, so it is imported when first needed."""

from functools import cache
from importlib import import_module
from typing import Any

from crisp_ik.errors import CollisionShapeError


@cache
def library(name: str = "fcl") -> Any:
    """FCL, or trimesh for reading meshes."""
    try:
        return import_module(name)
    except ImportError as error:
        raise CollisionShapeError(
            f'collision checks need {name}: in the crisp_ik folder, run pip install ".[collision]"'
        ) from error
    except TypeError as error:
        raise CollisionShapeError(
            f"{name} does not work with this NumPy ({error}); on Ubuntu 22.04, run "
            'pip install "trimesh<5"'
        ) from error
