"""Nothing that Python passes reaches compiled code in a shape that it would read past."""

import os
import shutil
from pathlib import Path

import numpy as np
import pytest
from helpers import run_python

import crisp_ik
from crisp_ik import CrispError, ShapeError
from crisp_ik.engine import packed as keys
from crisp_ik.engine.chain import Chain
from crisp_ik.engine.checks import Packed
from crisp_ik.engine.forward.predict import geometry_sections, predict
from crisp_ik.engine.forward.sensitivity import sensitivity
from crisp_ik.engine.forward.uncertainty import uncertainty
from crisp_ik.engine.inverse.entry import follow_rows, single_solver, solve_rows
from crisp_ik.engine.inverse.restarts import start_table

ASKED = (0, 1e-6, 1e-6)
POSES = np.tile([0.4, 0, 0.4, 1, 0, 0, 0], (3, 1))
JOINTS, APPROACH = np.zeros((3, 7)), np.zeros((3, 21))


def sections_of(model):
    robot = model.robot
    sections = geometry_sections(robot.chain, np.eye(4), np.eye(4))
    sections |= start_table(robot.chain, *robot.span)
    sections |= {keys.LOWER: robot.lower, keys.UPPER: robot.upper}
    return sections | model.contents.estimator.sections()


@pytest.mark.parametrize("name", ["hybrid", "shipped_crisp"])
def test_a_section_of_the_wrong_size_is_named(request, name):
    sections = sections_of(request.getfixturevalue(name))
    assert Packed(sections).dof == 7
    for key, values in sections.items():
        with pytest.raises(ShapeError, match="the model's"):
            Packed(sections | {key: np.append(values, 1.0)})


@pytest.mark.parametrize(
    ("function", "arguments"),
    [
        (predict, [JOINTS, APPROACH]),
        (sensitivity, [JOINTS, APPROACH]),
        (uncertainty, [JOINTS, np.ones(3)]),
        (solve_rows, [POSES, JOINTS, True, ASKED, np.inf]),
        (follow_rows, [POSES, JOINTS, JOINTS[0], 0, APPROACH, ASKED, 1.0, np.inf]),
    ],
)
def test_an_argument_of_the_wrong_shape_is_named(hybrid, function, arguments):
    packed = Packed(sections_of(hybrid))
    function(packed, *arguments)
    for index, good in enumerate(arguments):
        for bad in (good[..., :-1], good[None], good[..., :0]) if type(good) is np.ndarray else ():
            with pytest.raises(ShapeError, match="must have the shape"):
                function(packed, *arguments[:index], bad, *arguments[index + 1 :])


def test_the_single_solver_declines_a_short_result_row(hybrid):
    solve = single_solver(Packed(sections_of(hybrid)))
    arguments = POSES[0], False, JOINTS[0], True, *ASKED, np.inf
    assert solve(*arguments, np.empty(11))
    assert not solve(*arguments, np.empty(10))


def test_a_model_without_the_sections_of_a_query_is_refused(panda):
    packed = Packed(geometry_sections(panda.chain, np.eye(4), np.eye(4)))
    with pytest.raises(ShapeError, match="terms"):
        uncertainty(packed, JOINTS, np.ones(3))
    with pytest.raises(ShapeError, match="start joints"):
        single_solver(packed)
    with pytest.raises(CrispError, match="frames"):
        Chain(panda.chain.frames[:3], panda.chain.prismatic).forward(JOINTS)


def test_any_edit_of_the_source_renews_the_compile_cache(tmp_path):
    package = shutil.copytree(Path(crisp_ik.__file__).parent, tmp_path / "crisp_ik")
    code = "from crisp_ik.engine import jit; print(jit.__file__, jit._cache_folder())"
    environment = os.environ | {"PYTHONPATH": str(tmp_path)}
    folders = set()
    for name in ("errors.py", "limits.py", "engine/rigid.py"):
        (package / name).write_text((package / name).read_text() + "# An edit.\n")
        source, folder = run_python(code, tmp_path, env=environment).stdout.split()
        assert Path(source).is_relative_to(package)
        folders.add(folder)
    assert len(folders) == 3
