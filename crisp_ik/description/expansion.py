"""Expanding a xacro file.

Macros can recurse without bound, so they run in a process with limits.
"""

import json
import re
import subprocess
import sys
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

from crisp_ik import limits
from crisp_ik.errors import LimitError, UrdfError
from crisp_ik.files import PathLike

# The child imports this very copy of the package, whatever is in the working folder.
_RUN_XACRO = f"""
import json, resource, sys
sys.path[0] = {str(Path(__file__).parents[2])!r}
import xacro, xacro.substitution_args as substitution
from crisp_ik.description.packages import find_package
if sys.platform == "linux":
    resource.setrlimit(resource.RLIMIT_AS, ({limits.MAX_XACRO_BYTES},) * 2)
path, folder, arguments, package_paths = json.loads(sys.argv[1])

def find(name):
    if found := find_package(name, folder, package_paths):
        return str(found)
    raise LookupError(f"no package {{name}}")

substitution._eval_find = substitution._eval_dict["find"] = find
includes = []
files_of = xacro.get_include_files

def note_includes(written, symbols):
    for name in files_of(written, symbols):
        includes.append((written, name))
        yield name

xacro.get_include_files = note_includes
try:
    xml = xacro.process_file(path, mappings=arguments).toprettyxml("  ")
    json.dump([xml, includes], sys.stdout)
except (Exception, MemoryError) as error:
    sys.exit(f"{{type(error).__name__}}: {{error}}")
"""
_DECLARED = re.compile(r"""<xacro:arg\s+name=["']([^"']+)["'](?:\s+default=["']([^"']*)["'])?""")


class Expansion(NamedTuple):
    xml: str
    includes: list[tuple[str, str]]  # each `filename` as it is written, and the file that it named


def expand_xacro(
    path: PathLike, text: str, arguments: Mapping[str, object], package_paths: Sequence[str]
) -> Expansion:
    """The XML that the xacro file at `path`, whose content is `text`, stands for."""
    given = {name: str(value) for name, value in arguments.items()}
    task = json.dumps([str(path), str(Path(path).resolve().parent), given, list(package_paths)])
    try:
        run = subprocess.run(
            [sys.executable, "-c", _RUN_XACRO, task],
            capture_output=True,
            timeout=limits.MAX_XACRO_SECONDS,
        )
    except subprocess.TimeoutExpired as error:
        raise LimitError(
            f"expanding {path} took over the limit of {limits.MAX_XACRO_SECONDS} s",
            limit=limits.MAX_XACRO_SECONDS,
        ) from error
    if run.returncode != 0:
        defaults = {name: value for name, value in _DECLARED.findall(text) if name not in given}
        raise _explained(path, run.stderr.decode(errors="replace").strip()[-700:], defaults)
    return Expansion(*json.loads(run.stdout))


def _explained(path: PathLike, reason: str, defaults: dict[str, str]) -> UrdfError:
    package = re.search(r"no package ([\w.-]+)", reason)
    if package:
        return UrdfError(
            f"{path} needs the package {package[1]}, which was not found. Source its workspace, or "
            "give the folder that holds it with --package-path DIR (in Python, package_paths)",
            path=path,
            package=package[1],
        )
    missing = re.search(r"Undefined substitution argument\W+([\w.-]+)", reason)
    # Makers give a placeholder as a default, and it then turns up in the name of a missing file.
    placeholders = (
        name
        for name, value in defaults.items()
        if re.search(rf"[/_]{re.escape(value)}[/.]", reason) and value
    )
    argument = missing[1] if missing else next(placeholders, None)
    if argument is None:
        others = f". Its arguments, for --xacro-arg: {', '.join(list(defaults)[:40])}"
        return UrdfError(
            f"xacro cannot expand {path}: {reason}{others if defaults else ''}", path=path
        )
    cause = "" if missing else f" ({reason})"
    return UrdfError(
        f"{path} needs the argument {argument}{cause}. Give it with --xacro-arg {argument}:=VALUE "
        "(in Python, xacro_args)",
        path=path,
        argument=argument,
    )
