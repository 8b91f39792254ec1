"""Upper bounds on input sizes. docs/limits.md explains them."""

import psutil

from crisp_ik.errors import LimitError

MAX_JOINTS = 32
MAX_TIPS = 8
MAX_TREE_JOINTS = 512
MAX_URDF_JOINTS = 5_000
MAX_MESH_BYTES = 200_000_000
MAX_MESH_TRIANGLES = 2_000_000
MAX_OBSTACLES = 2_000
MAX_URDF_BYTES = 10_000_000
MAX_URDF_DEPTH = 64
MAX_XACRO_SECONDS = 20
MAX_XACRO_BYTES = 1_000_000_000
MAX_TABLE_BYTES = 1_000_000_000
MAX_TABLE_ROWS = 2_000_000
MAX_LINE_CHARACTERS = 1_000_000
MAX_PICTURE_PIXELS = 40_000_000
MAX_BOARD_CORNERS = 6400
MAX_PICTURES = 10_000
MAX_LENS_BYTES = 100_000
MAX_REQUEST_POSES = 20_000
MAX_REQUEST_SECONDS = 10.0
MAX_SETUPS = 50
MAX_SOLUTIONS = 100
MAX_WINDINGS = 4_096
MAX_SUGGESTIONS = 2_000
MAX_PATH_STEPS = 50_000
MAX_PATH_IN_ARM_LENGTHS = 200


def require_at_most(amount: float, limit: float, what: str) -> None:
    """Refuse an input that is over a limit."""
    if amount > limit:
        raise LimitError(
            f"{what}: {amount:,} is over the limit of {limit:,}", amount=amount, limit=limit
        )


def require_memory(needed_bytes: float, what: str, advice: str) -> None:
    """Refuse work that cannot fit in the memory that is free now."""
    free = psutil.virtual_memory().available
    if hasattr(psutil, "RLIMIT_AS"):
        process = psutil.Process()
        cap = process.rlimit(psutil.RLIMIT_AS)[0]
        if cap != psutil.RLIM_INFINITY:
            free = min(free, cap - process.memory_info().vms)
    if needed_bytes > free:
        raise LimitError(
            f"{what} needs {needed_bytes / 1e9:.1f} GB of memory and {free / 1e9:.1f} GB is free; "
            f"{advice}",
            amount=needed_bytes,
            limit=free,
        )
