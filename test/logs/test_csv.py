import numpy as np
import pytest
from scipy.spatial.transform import Rotation
from support.logs import FLU_TO_FRD, NED_TO_ENU, csv_table, csv_text

from coupled_dob import LogError, LogOptions, SettingsError, read_flight


@pytest.fixture
def table(outcome):
    return csv_table(outcome)


@pytest.fixture
def read(tmp_path):
    def save_and_read(content, **options):
        text = csv_text(content) if isinstance(content, np.ndarray) else content
        (tmp_path / "log.csv").write_bytes(text.encode() if isinstance(text, str) else text)
        return read_flight(tmp_path / "log.csv", LogOptions(**options))

    return save_and_read


def assert_same(first, second):
    for name in ("t", "velocity", "thrust"):
        assert np.allclose(getattr(first, name), getattr(second, name), atol=1e-5)


SAVED_AS = {
    "bom": lambda text: text.encode("utf-8-sig"),
    "utf-16": lambda text: text.replace(",", "\t").encode("utf-16"),
    "crlf": lambda text: text.replace("\n", "\r\n"),
    "cr": lambda text: text.replace("\n", "\r"),
    "european": lambda text: "sep=;\n" + text.replace(",", ";").replace(".", ","),
    "capitals": lambda text: text.upper().replace(",", " , "),
    "blank rows": lambda text: text.replace("\n", "\n,,,,,,,,\n\n", 40),
    "title": lambda text: ("Vol d'été, nº 3\n\n" + text).encode("cp1252"),
    "extra columns": lambda text: "".join(f'note,{line},"a,b"\n' for line in text.splitlines()),
    "units in the header": lambda text: text.replace("t,vx", "# t [s],vx (m/s)", 1),
}


@pytest.mark.parametrize("way", SAVED_AS)
def test_files_as_people_save_them(table, read, way):
    assert_same(read(SAVED_AS[way](csv_text(table))), read(table))


def in_enu(table):
    attitude = NED_TO_ENU * Rotation.from_quat(table[:, [5, 6, 7, 4]]) * FLU_TO_FRD
    return np.column_stack(
        [
            table[:, 0],
            NED_TO_ENU.apply(table[:, 1:4]),
            attitude.as_quat()[:, [3, 0, 1, 2]],
            table[:, 8],
        ]
    )


def test_columns_units_and_frames_can_be_mapped(table, read):
    theirs = in_enu(table) * [1e3, 100, 100, 100, 1, 1, 1, 1, -1]
    mapped = read(
        csv_text(theirs, "Stamp,vx,vy,vz,qw,qx,qy,qz,Fz"),
        columns={"t": "stamp", "thrust": "Fz"},
        frame="enu",
        time_unit="ms",
        velocity_unit="cm/s",
        thrust_scale=-1,
    )
    assert_same(mapped, read(table))


MISTAKES = {
    "thrust sign": (lambda t: t * [1, 1, 1, 1, 1, 1, 1, 1, -1], "--thrust-scale -1"),
    "xyzw": (lambda t: t[:, [0, 1, 2, 3, 5, 6, 7, 4, 8]], "quaternion"),
    "inverse quaternion": (
        lambda t: t * [1, 1, 1, 1, 1, -1, -1, -1, 1],
        "does not explain its motion",
    ),
    "enu": (in_enu, "--frame"),
    "enu velocity": (lambda t: np.hstack([in_enu(t)[:, :4], t[:, 4:]]), "different world frames"),
    "z up": (lambda t: t * [1, 1, 1, -1, 1, 1, 1, 1, 1], "wrong sign"),
    "milliseconds": (lambda t: t * [1e3, 1, 1, 1, 1, 1, 1, 1, 1], "--time-unit"),
    "feet": (lambda t: t * [1, 3.28, 3.28, 3.28, 1, 1, 1, 1, 1], "--velocity-unit"),
    "newest first": (lambda t: t[::-1], "sort the rows"),
}


@pytest.mark.parametrize("mistake", MISTAKES)
def test_wrong_conventions_are_noticed(table, read, mistake):
    change, remedy = MISTAKES[mistake]
    with pytest.raises(LogError, match=remedy):
        read(change(table))


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        (",thrust", ",throttle", "lacks the columns thrust.*--column"),
        ("t,vx", "t [ms],vx", "--time-unit ms"),
        (",thrust", ",thrust,vx", "two columns named vx"),
        ("\n10.000000,", "\nten,", r"line \d+ is unreadable: 'ten'"),
        ("\n10.000000,", "\n10,000000,", "10 fields"),
    ],
)
def test_unreadable_files_name_the_place(table, read, old, new, cause):
    with pytest.raises(LogError, match=cause):
        read(csv_text(table).replace(old, new, 1))


def test_a_last_line_cut_short_is_left_out(table, read):
    flight = read(csv_text(table)[:-30])
    assert len(flight.t) == len(table) - 1
    assert "left out" in flight.warnings[0]


def test_missing_values_and_the_airborne_column_end_stretches(table, read):
    table[1000, 1] = np.nan
    flagged = np.column_stack([table, np.arange(len(table)) < 3000])
    flight = read(csv_text(flagged, "t,vx,vy,vz,qw,qx,qy,qz,thrust,airborne"))
    assert flight.stretches == [slice(1, 1000), slice(1001, 3000)]


def test_a_misspelt_option_offers_the_nearest():
    with pytest.raises(SettingsError, match="did you mean 'thrust'"):
        LogOptions(columns={"thurst": "T"})
