import numpy as np
import pytest
from helpers import LIMIT, worst_miss
from hypothesis import given, settings, strategies as st
from scipy.spatial.transform import Rotation

from benchmarks.arms import chain_robot, chain_urdf
from crisp_ik import DataError, InputError, Robot
from crisp_ik.data.logbook import Logbook
from crisp_ik.data.table import read_joints, read_poses, read_table, write_table
from crisp_ik.data.table_format import TableFormat

ARM = chain_robot(("revolute", LIMIT), ("prismatic", LIMIT))
FORMS = {
    "separator": st.sampled_from([",", ";", "\t", " ", "|", ", "]),
    "encoding": st.sampled_from(
        ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]
    ),
    "newline": st.sampled_from(["\n", "\r\n", "\r", "\n\n"]),
    "title": st.sampled_from(["", "Messung vom 1.2.; Ger\xe4t 7, x y z", "# a comment", "sep=;"]),
    "case": st.sampled_from([str.lower, str.upper]),
    "units": st.sampled_from(["none", "options", "{}_{}", "{} [{}]", "{} ({})", "row"]),
    "orientation": st.sampled_from(["none", "quaternion", "rpy", "XYZ", "ZYX", "ZYZ", "rotvec"]),
    "decimal_comma": st.booleans(),
    "seed": st.integers(0, 1000),
}


@settings(max_examples=300)
@given(st.fixed_dictionaries(FORMS))
def test_the_reader_returns_what_was_written(tmp_path_factory, form):
    rng, kind, units = np.random.default_rng(form["seed"]), form["orientation"], form["units"]
    joints = rng.normal(size=(4, 2))
    positions = rng.normal(size=(4, 3))
    turns = Rotation.from_quat(rng.normal(size=(4, 4)))
    columns = [
        ("j1", "deg", joints[:, 0]),
        ("j2", "mm", joints[:, 1]),
        ("note", "", np.arange(4.0)),
    ]
    columns += zip("xyz", ["mm"] * 3, positions.T, strict=True)
    if kind == "quaternion":
        columns += zip(["qx", "qy", "qz", "qw"], [""] * 4, turns.as_quat().T, strict=True)
    elif kind != "none":
        names = {"rpy": ["roll", "pitch", "yaw"], "ZYX": ["rz", "ry", "rx"]}.get(
            kind, ["rx", "ry", "rz"]
        )
        angles = (
            turns.as_rotvec() if kind == "rotvec" else turns.as_euler(kind.replace("rpy", "xyz"))
        )
        columns += zip(names, ["deg"] * 3, angles.T, strict=True)
    factors = {} if units == "none" else {"mm": 1e3, "deg": 180 / np.pi}

    def cells(name, unit, values):
        numbers = map(repr, (values * factors.get(unit, 1)).tolist())
        if form["decimal_comma"]:
            quote = '"' * ("," in form["separator"])
            numbers = (quote + number.replace(".", ",") + quote for number in numbers)
        heading = form["case"](units.format(name, unit) if unit and "{" in units else name)
        return [heading, *[unit or "-"] * (units == "row"), *numbers]

    rows = zip(*(cells(*columns[i]) for i in rng.permutation(len(columns))), strict=True)
    text = form["newline"].join([form["title"], *map(form["separator"].join, rows)])
    (path := tmp_path_factory.getbasetemp() / "table.csv").write_bytes(
        text.encode(form["encoding"])
    )
    given_units = (
        {"length_unit": "mm", "joint_unit": "deg", "angle_unit": "deg"}
        if units == "options"
        else {}
    )
    euler = None if kind in ("none", "quaternion", "rpy") else kind
    table = read_table(path, ARM, TableFormat(euler=euler, **given_units))
    assert np.allclose(table.joints, joints)
    assert table.poses.shape[1] == (3 if kind == "none" else 7)
    assert worst_miss(table.poses, np.hstack([positions, turns.as_quat()])) < 1e-9


@pytest.fixture
def table(tmp_path):
    def write(text):
        (path := tmp_path / "table.csv").write_text(text)
        return path

    return write


def test_columns_by_mapping_sum_prefix_and_number(table):
    path = table(
        "A1;Joint 2;x_t;x_dif;m_y;m_z;Goal y\n1;2;1.000,5;0,5;3;4;9\nA1;Joint "
        "2;x_t;x_dif;m_y;m_z;Goal y\n"
    )
    read = read_table(
        path, ARM, TableFormat({"j1": "a1", "j2": "Joint 2", "x": "x_t+x_dif"}, prefix="m_")
    )
    assert (read.joints.tolist(), read.poses.tolist(), read.lines.tolist()) == (
        [[1, 2]],
        [[1001, 3, 4]],
        [2],
    )
    assert read_joints(table("q1,q0\n1,2\n"), ARM).tolist() == [[2, 1]]
    assert read_joints(table("title\n1e-1, 2\n3, 4\n"), ARM).tolist() == [[0.1, 2], [3, 4]]


@pytest.mark.parametrize(
    ("text", "options", "complaint"),
    [
        ("", {}, "is empty"),
        ("j1,j2,x,y,z\n", {}, "no rows"),
        ("1,2,3,4,5\n", {}, "needs a header"),
        ("j1,j2,x,y,z\n#DIV/0!,2,3,4,5\n", {}, "line 2: j1 is '#DIV/0!'"),
        ("j1,x,y,z\n1,2,3,4\n", {}, "no column 'j2' among j1, x, y, z; .*--columns j2="),
        ("j1,j2,x,y,z,qx,qy,qz\n1,2,3,4,5,0,0,0\n", {}, "no column 'qw'"),
        ("j1,j2,x,x,y,z\n1,2,3,3,4,5\n", {}, "x could be any of"),
        ("j1,j2,x,y,z\n1,2,3,4,5\n1,2,,4,5\n", {}, "line 3: x is empty"),
        ("j1,j2,x,y,z\n1,2,3,nan,5\n", {}, "line 2: y is 'nan'"),
        ("j1,j2,x,y,z\n1,2,3,4\n", {}, "line 2: 4 cells"),
        ("j1,j2,x,y,z,note\n1,2,3,4,5\n", {}, "line 2: 5 cells"),
        ("j1,j2,x,y,z\n1,2,3,4,5,6\n", {}, "line 2: 6 cells"),
        ("j1;j2;x;y;z\n0.5;2;1,234;4;5\n", {}, "decimal mark"),
        ("j1,j2,x,y,z,qx,qy,qz,qw\n1,2,3,4,5,0,0,0,0\n", {}, "line 2: the quaternion is zero"),
        ("j1,j2,x,y,z,rx,ry,rz\n1,2,3,4,5,0,0,0\n", {}, "--euler"),
        ("j1,j2,x,y,z,roll,pitch,yaw\n1,2,3,4,5,90,0,0\n", {}, "--angle-unit deg"),
        ("j1,j2,x_mm,y,z\n1,2,3,4,5\n", {"length_unit": "m"}, "is in mm, but --length-unit says m"),
        ("j1,j2,x [deg],y,z\n1,2,3,4,5\n", {}, "does not measure x"),
        ("j1,j2,x,y,z\n1,2,3,4,5\n", {"columns": {"w": "x"}}, "--columns names 'w'"),
        ("PK\x03\x04\x00\x00 a spreadsheet", {}, "save it as CSV"),
    ],
)
def test_what_is_ambiguous_or_broken_stops_with_its_cause(table, text, options, complaint):
    with pytest.raises(DataError, match=complaint):
        read_table(table(text), ARM, TableFormat(**options))


def test_joints_under_unknown_names_are_not_read_by_position(table):
    with pytest.raises(DataError, match="--columns j1="):
        read_joints(table("wrist,shoulder\n1,2\n"), ARM)


def test_a_bad_euler_order_is_refused():
    with pytest.raises(InputError, match="--euler"):
        TableFormat(euler="XXz")


def test_names_stay_text_in_a_csv(tmp_path):
    robot = Robot(chain_urdf(("revolute", LIMIT)).replace("j1", "=cmd(&quot;a,b&quot;)"), "l1")
    write_table(
        path := tmp_path / "out.csv",
        [*robot.joint_names, "x", "y", "z"],
        np.array([[-0.1, 1, 2, 3]]),
    )
    assert path.read_text() == '"\'=cmd(""a,b"")",x,y,z\n-0.1,1.0,2.0,3.0\n'
    assert (read_joints(path, robot).tolist(), read_poses(path).tolist()) == ([[-0.1]], [[1, 2, 3]])


def test_a_logbook_continues_its_own_file_and_no_other(tmp_path):
    Logbook(path := tmp_path / "log.csv", ARM, "xyz", "/a").add(np.array([1.0, 2.0]), [1, 2, 3], "")
    again = Logbook(path, ARM, "xyz", "/a")
    assert [again.claim(np.array(q)) for q in ([0, 0], [1, 2], [1, 2])] == [False, True, False]
    with pytest.raises(DataError, match="choose another output"):
        Logbook(path, ARM, ["image"], "/a")
    assert len(read_table(path, ARM).joints) == 1
