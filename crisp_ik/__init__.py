"""Inverse kinematics for the arm as it really is, learned from measurements.

The public names are listed in `__init__.pyi`. Each loads on first use, so that `crisp-ik --help`
and plain ROS clients never start Numba.
"""

import ast
from importlib import import_module
from pathlib import Path
from pkgutil import extend_path
from typing import Any

__version__ = "0.1.0"

# A checkout on sys.path would otherwise hide the installed crisp_ik.msg, .srv and .action.
__path__ = extend_path(__path__, __name__)


def _modules_by_name() -> dict[str, str]:
    stub = ast.parse(Path(__file__).with_suffix(".pyi").read_text())
    imports = [line for line in stub.body if isinstance(line, ast.ImportFrom)]
    return {alias.name: str(line.module) for line in imports for alias in line.names}


_MODULES = _modules_by_name()
__all__ = sorted(_MODULES)


def __getattr__(name: str) -> Any:
    if name not in _MODULES:
        raise AttributeError(f"module 'crisp_ik' has no attribute {name!r}")
    value = getattr(import_module(_MODULES[name]), name)
    globals()[name] = value
    return value


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
