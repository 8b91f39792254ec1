"""What a release showed, every later one still has. A new release adds a file beside this one."""

import inspect
import json
from pathlib import Path

import numpy as np
import pytest
import surface
from helpers import ROOT

import crisp_ik
from crisp_ik.measurements.setup import Setup

RELEASES = {
    path.stem.removeprefix("surface_"): json.loads(path.read_text())
    for path in sorted(Path(__file__).parent.glob("surface_*.json"))
}
each_release = pytest.mark.parametrize("release", RELEASES)


def has(name):
    owner, _, member = name.partition(".")
    value = getattr(crisp_ik, owner, None)
    if value is None or not member:
        return value is not None
    is_a_field = any(member in vars(base).get("__annotations__", ()) for base in value.__mro__)
    return is_a_field or hasattr(value, member)


def broken_calls(name, arguments):
    """How a call that the release took would now fail, or mean something else."""
    value = crisp_ik
    for part in name.split("."):
        value = getattr(value, part)
    signature = inspect.signature(value)
    by_position = [each for each, kind, _ in arguments if kind.startswith("POSITIONAL")]
    by_keyword = [each for each, kind, _ in arguments if kind.endswith(("_KEYWORD", "D_ONLY"))]
    by_keyword = [each for each in by_keyword if [each, "VAR_KEYWORD", True] not in arguments]
    required = [each for each, kind, must in arguments if must and not kind.startswith("VAR")]
    try:
        signature.bind_partial(*by_position)
        signature.bind_partial(**dict.fromkeys(by_keyword))
        signature.bind(**dict.fromkeys(required))
    except TypeError as error:
        yield f"{name}: {error}"
    if list(signature.parameters)[: len(by_position)] != by_position:
        yield f"{name}: its first arguments were {by_position}"


@each_release
def test_every_python_name_is_still_there(release):
    assert [name for name in RELEASES[release]["python"] if not has(name)] == []


@each_release
def test_every_call_still_binds(release):
    functions = [item for item in RELEASES[release]["python"].items() if item[1] is not None]
    assert [fault for item in functions for fault in broken_calls(*item)] == []


@each_release
def test_every_flag_field_and_launch_argument_is_still_there(release):
    known = RELEASES[release]
    assert set(known["flags"]) - set(surface.flags()) == set()
    assert set(known["interfaces"]) - set(surface.interface_lines(ROOT)) == set()
    assert set(known["launch"]) - set(surface.launch_words(ROOT)) == set()


def test_every_topic_service_and_parameter_is_still_there():
    pytest.importorskip("crisp_ik.srv", reason="the ROS interfaces are not built")
    wanted = {name for known in RELEASES.values() for name in known["ros"]}
    assert wanted - set(surface.ros_names(ROOT, wanted)) == set()


def test_deprecated_members_still_answer_and_warn(panda):
    joints = panda.random_joints(24)
    tips = panda.chain.forward(joints)
    anchor = np.array([1.0, 0.0, 0.0])
    approach = crisp_ik.Poses.of(panda, joints, tips).approach
    rows = crisp_ik.Distances.planned(joints, approach, tips, anchor)
    assert np.allclose(rows.lengths, np.linalg.norm(tips[:, :3, 3] - anchor, axis=1))
    with pytest.deprecated_call():
        assert len(rows.held_out()) == 4
    with pytest.deprecated_call():
        assert crisp_ik.Distances.table_columns({"distance"}.__contains__) == {"distance": "length"}
    with pytest.deprecated_call():
        markers = crisp_ik.Markers.from_table(joints, approach, np.tile(tips[:, :3, 3], 2))
    with pytest.deprecated_call():
        assert np.allclose(markers.in_base(Setup.plain(panda)).positions, markers.positions)
    assert crisp_ik.Points.is_twist
    assert not rows.is_twist
