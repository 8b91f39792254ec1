"""Writing and reading a model file. docs/model-format.md describes it."""

from dataclasses import replace
from typing import Any

from crisp_ik import __version__
from crisp_ik.arrays import Array
from crisp_ik.description.camera_frames import CameraFrames
from crisp_ik.description.robot import Robot
from crisp_ik.errors import ModelFileError
from crisp_ik.files import PathLike
from crisp_ik.learning.crisp.estimator import Crisp
from crisp_ik.learning.hybrid.estimator import Hybrid
from crisp_ik.learning.hybrid.limb import Limb
from crisp_ik.measurements.conditions import Conditions, JointLog
from crisp_ik.measurements.kind import Measurements
from crisp_ik.measurements.kinds import BY_NAME
from crisp_ik.measurements.setup import Setup
from crisp_ik.model import schema
from crisp_ik.model.archive import read_archive, write_archive
from crisp_ik.model.contents import Contents, Summary
from crisp_ik.model.migrations import migrate
from crisp_ik.model.schema import Records, numbered
from crisp_ik.model.shapes import require_shapes

FORMAT = "crisp_ik model"
VERSION = 4


def write_model(path: PathLike, contents: Contents) -> None:
    robot = contents.robot
    header: dict[str, Any] = {
        "format": FORMAT,
        "version": VERSION,
        "written_by": __version__,
        "method": contents.method,
        "robot": robot.arguments,
        "joint_names": robot.joint_names,
        "kinds": [rows.name for rows in contents.rows],
        "other_tips": [limb.robot.tip for limb in contents.other_limbs],
        "default_index": contents.default_index,
        "link": contents.link,
        "stage": contents.stage,
    }
    records = Records(header, _robot_arrays(robot) | {"estimator.end": contents.end})
    records.put("summary", contents.summary, schema.SUMMARY)
    for index, setup in enumerate(contents.setups):
        records.put(numbered("setup", index), setup, schema.SETUP)
    for index, rows in enumerate(contents.rows):
        _put_rows(records, numbered("data", index), rows)
    if isinstance(contents.estimator, Crisp):
        records.put("estimator", contents.estimator, schema.CRISP)
    for index, limb in enumerate(contents.limbs.values()):
        records.put(numbered("estimator", index), limb.estimator, schema.HYBRID)
        records.put(numbered("estimator", index), limb, schema.LIMB)
    write_archive(path, header, records.arrays)


def read_model(path: PathLike) -> Contents:
    header, arrays = read_archive(path, FORMAT, VERSION)
    try:
        migrate(header, arrays)
        contents = _contents_of(Records(header, arrays))
        require_shapes(contents)
    except (KeyError, TypeError, ValueError, AttributeError, IndexError) as error:
        raise ModelFileError(
            f"the model file {path} is damaged: {type(error).__name__}: {error}", path=path
        ) from error
    return contents


def _contents_of(records: Records) -> Contents:
    header = records.header
    robot = Robot(**header["robot"])
    indices = range(max(len(header["kinds"]), 1))
    setups = [Setup(**records.get(numbered("setup", index), schema.SETUP)) for index in indices]
    untrained = Contents(
        robot,
        setups[0],
        summary=Summary(**records.get("summary", schema.SUMMARY)),
        default_index=indices[header["default_index"]],
        end=records.arrays["estimator.end"],
        link=header.get("link", ""),
        stage=header.get("stage", "all"),
    )
    if header["method"] == "nominal":
        return untrained
    data = [
        _rows_in(records, numbered("data", index), BY_NAME[kind], robot)
        for index, kind in enumerate(header["kinds"])
    ]
    others = tuple(zip(setups[1:], data[1:], strict=True))
    trained = replace(untrained, data=data[0], others=others)
    if header["method"] == "crisp":
        return replace(trained, estimator=Crisp(**records.get("estimator", schema.CRISP)))
    limbs = []
    for index, tip in enumerate([robot.tip, *header["other_tips"]]):
        name = numbered("estimator", index)
        estimator = Hybrid(**records.get(name, schema.HYBRID))
        limbs.append(
            Limb(robot.between(robot.base, tip), estimator, **records.get(name, schema.LIMB))
        )
    return replace(
        trained, estimator=limbs[0].estimator, masses=limbs[0].masses, other_limbs=tuple(limbs[1:])
    )


def _put_rows(records: Records, name: str, rows: Measurements) -> None:
    records.put(name, rows, [*schema.ROWS, *rows.stored])
    records.put(name, rows.conditions, schema.CONDITIONS)
    if rows.conditions.others is not None:
        records.put(f"{name}.others", rows.conditions.others, schema.OTHER_JOINTS)
    if rows.camera_frames is not None:
        records.header[name]["camera_frames"] = rows.camera_frames.facts()


def _rows_in(records: Records, name: str, kind: type[Measurements], robot: Robot) -> Measurements:
    given = records.get(name, schema.CONDITIONS)
    given["unlogged"] = tuple(given.get("unlogged", ()))
    others = records.get(f"{name}.others", schema.OTHER_JOINTS)
    if others:
        given["others"] = JointLog(tuple(others["names"]), others["positions"], others["approach"])
    frames = records.header[name].get("camera_frames")
    return kind(
        **records.get(name, [*schema.ROWS, *kind.stored]),
        conditions=Conditions(robot.joint_names, **given),
        camera_frames=CameraFrames.from_facts(frames) if frames else None,
    )


def _robot_arrays(robot: Robot) -> dict[str, Array]:
    """For readers that do not parse the URDF."""
    chain = {
        "frames": robot.chain.frames,
        "prismatic": robot.chain.prismatic,
        "coupling": robot.chain.coupling,
    }
    limits = {"lower": robot.lower, "upper": robot.upper, "velocity": robot.velocity}
    return {f"robot.{key}": value for key, value in (chain | limits).items()}
