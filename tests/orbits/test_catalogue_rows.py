"""A catalogue loses nothing: each row of a table gives one row of the result, with its other columns."""

import csv
import io
import re
import warnings

import netCDF4
import numpy as np
import pandas as pd
import pytest
import xarray as xr

import spectral_gda as gda

pytestmark = pytest.mark.filterwarnings("ignore:.* orbits are undecided")

OSCILLATOR = {"hamiltonian": "(px^2 + x^2)/2", "coordinates": {"x": "px"}}


def points(result):
    return np.column_stack([result.q_start, result.p_start])


@pytest.fixture
def read(tmp_path):
    """The result for a table with this text. Any warning about its lines is an error, unless a test expects it."""

    def run(text, warns=False, **options):
        (tmp_path / "stars.txt").write_text(text, encoding="utf-8", newline="")
        with warnings.catch_warnings():
            warnings.filterwarnings("always" if warns else "error", ".*stars.txt: ")
            return gda.orbits(OSCILLATOR, tmp_path / "stars.txt", **options)

    return run


PIECES = [
    "#",
    " #1",
    "%",
    "5 %",
    "!",
    "//",
    '"',
    "'",
    ",",
    ";",
    "|",
    " ",
    "\\",
    "α Cen",
    "星",
    "*",
    "1.5",
    "-",
    "x",
    "px",
]
GAPS = ["", "NA", "nan", "*****", "#N/A", "NULL"]


def random_names(random, count):
    """Each begins with a letter, since a comment mark there would begin a comment."""
    middles = ["".join(random.choice(PIECES, random.integers(4))) for _ in range(count)]
    return [f"s{number}{middle}{random.choice(['', 'b'])}".strip() for number, middle in enumerate(middles)]


def as_csv(rows, random):
    text = io.StringIO()
    quoting = random.choice([csv.QUOTE_MINIMAL, csv.QUOTE_ALL]).item()
    csv.writer(text, delimiter=random.choice(list(",;\t|")), quoting=quoting).writerows(rows)
    return text.getvalue()


def as_r_table(rows, random):
    """What R's write.table writes: quoted texts and row labels, with a backslash before a quote."""

    def cell(text):
        return '"' + text.replace('"', '\\"') + '"' if text.startswith("s") else text or "NA"

    lines = [" ".join(f'"{heading}"' for heading in rows[0])]
    lines += [" ".join([f'"{number}"', *map(cell, row)]) for number, row in enumerate(rows[1:], 1)]
    return "\n".join(lines) + "\n"


@pytest.mark.parametrize("write", [as_csv, as_r_table])
@pytest.mark.parametrize("seed", range(3))
def test_every_row_and_name_of_a_random_table_comes_back(read, write, seed):
    random = np.random.default_rng(seed)
    for _ in range(20):
        text, names, wanted = "", [], []
        for _part in range(random.integers(1, 4)):
            headings = random.permutation(["name", "x", "px"]).tolist()
            rows = [[heading.upper() if names and random.random() < 0.3 else heading for heading in headings]]
            for name in random_names(random, random.integers(1, 5)):
                if write is as_r_table:  # R leaves a backslash as it is, so one before a quote is ambiguous.
                    name = name.replace("\\", "/")
                elif headings[-1] == "name":  # A mark that stands apart after the last cell begins a comment.
                    name = re.sub(r"(?<=[#%!/]) +", "", name)
                point = np.where(random.random(2) < 0.6, np.nan, random.normal(size=2))
                cells = [random.choice(GAPS) for _ in point]
                cells = [
                    gap if np.isnan(value) else repr(value.item()) for gap, value in zip(cells, point, strict=True)
                ]
                rows.append([dict(zip(["name", "x", "px"], [name, *cells], strict=True))[each] for each in headings])
                names.append(name)
                wanted.append(point)
            text += write(rows, random) + random.choice(["", "\n", "# a comment, with x and 2 numbers\n"])
        result = read(text)
        assert result["name"].values.tolist() == names, text
        np.testing.assert_array_equal(points(result), wanted, text)
        assert (result.kind == "undecided").values.tolist() == np.isnan(wanted).any(axis=1).tolist()


def test_marks_in_names_and_rows_without_values(read):
    result = read("name,x,px\nstar #1,0.1,0.2\ntop 5 %,0.2,0.1\nb,,\nc,*****,*****\nd\ne,0.3,0 # the last\n")
    assert result["name"].values.tolist() == ["star #1", "top 5 %", "b", "c", "d", "e"]
    np.testing.assert_allclose(result.actions[:, 0], [0.025, 0.025, np.nan, np.nan, np.nan, 0.045], rtol=1e-9)


@pytest.mark.parametrize(
    "text",
    [
        "# x px\n0.1 0.2\n# PX X\n0.4 0.3\n",
        "% x px\n0.1 0.2\n// px x\n0.4 0.3\n",
        "x,px\n0.1,0.2\n\n! P_X;X\n0,4;0,3\n",
        "x px\nm 1/s\n0.1 0.2\npx x\n1/s m\n0.4 0.3\n",
        "# 1:x 2:px\n0.1 0.2\n# 1:px 2:x\n0.4 0.3\n",
        "|     x|    px|\n  0.1  0.2\n# the columns are x, px\n  0.3  0.4\n",
        "x,px\n1,1/s\n0.1,0.2\n# x is the place, and px the momentum\n0.3,0.4\n",
    ],
)
def test_joined_tables_are_read_by_their_own_headers(read, text):
    assert points(read(text)).tolist() == [[0.1, 0.2], [0.3, 0.4]]


@pytest.mark.parametrize("mark", ["", "# "])
def test_a_header_that_is_joined_to_the_end_of_a_row_is_refused(read, mark):
    with pytest.raises(gda.CaseError, match="line 2: it names the columns in another order"):
        read(f"x,px\n0.1,0.2{mark}px,x\n0.4,0.3\n")


def test_a_sentence_that_lists_another_order_stays_a_comment_with_a_warning(read):
    with pytest.warns(gda.ConvergenceWarning, match=r"another order.*\(line 3\)"):
        assert points(read("x,px\n1,2\n# now for px, x\n3,4\n", warns=True)).tolist() == [[1, 2], [3, 4]]


def test_lines_that_could_have_been_data_are_counted(read):
    with pytest.warns(gda.ConvergenceWarning, match=r"passed over 2 lines .*\(lines 3, 5\)"):
        result = read("name,x,px\na,1,2\n#b,3,4\n# a comment\nTotal,1,2\n", warns=True)
    assert result["name"].values.tolist() == ["a"]


TABLE = 'id,x,px,Fe/H,energy,code,title,actions_x\n5853498713190525696,1,0,-0.5,7,007,"=a, ""b""",\n2,,1,,8,12,c,d\n'
CARRIED = {
    "id": [5853498713190525696, 2],
    "Fe/H": [-0.5, np.nan],
    "input_energy": [7, 8],
    "code": ["007", "12"],
    "input_title": ['=a, "b"', "c"],
    "input_actions_x": ["", "d"],
}


def test_other_columns_reach_the_result_and_every_file(read, tmp_path):
    result = read(TABLE, output=tmp_path / "stars.nc")
    for table in (result, gda.open_result(tmp_path / "stars.nc")):
        np.testing.assert_equal({name: table[name].values.tolist() for name in CARRIED}, CARRIED)
    gda.export(result, tmp_path / "stars.csv")
    headings, first, _ = csv.reader((tmp_path / "stars.csv").read_text(encoding="utf-8").splitlines())
    assert headings[-7:] == ["title", *CARRIED]
    assert first[-6:] == ["5853498713190525696", "-0.5", "7", "007", '\'=a, "b"', ""]
    gda.export(result, tmp_path / "plain.nc")
    with netCDF4.Dataset(tmp_path / "plain.nc") as file:
        assert file["id"][:].tolist() == ["5853498713190525696", "2"]


def test_awkward_column_names_survive_netcdf(tmp_path):
    names = ["name", "length_of_name", "Fe/H", "Fe_H", "é", "e\u0301", "a" * 300, "-x ", "dof", "input_dof", "μ*"]
    columns = {"x": [1.0], "px": [0.0]} | {name: [f"é{number}"] for number, name in enumerate(names)}
    gda.orbits(OSCILLATOR, columns, output=tmp_path / "stars.nc")
    result = gda.open_result(tmp_path / "stars.nc")
    names[names.index("dof")] = "input_input_dof"
    wanted = [f"é{number}" for number in range(len(names))]
    assert [result[name].item() for name in names] == wanted
    gda.export(result, tmp_path / "plain.nc")
    with xr.open_dataset(tmp_path / "plain.nc") as plain:
        assert [variable.item() for variable in list(plain.data_vars.values())[-len(names) :]] == wanted


def test_the_command_prints_the_other_columns(cli, tmp_path):
    (tmp_path / "case.toml").write_text(gda.load_case(OSCILLATOR).to_toml())
    (tmp_path / "stars.csv").write_text(TABLE)
    rows = cli("orbits", "case.toml", "stars.csv", "--json").rows
    assert {name: [row[name] for row in rows] for name in CARRIED} == CARRIED | {"Fe/H": [-0.5, None]}


def test_ctrl_c_keeps_the_finished_rows_and_every_name_in_csv(cli, tmp_path, monkeypatch):
    def press(stage, fraction):
        if fraction > 0.5:
            raise KeyboardInterrupt

    orbits = gda.orbits
    monkeypatch.setattr(gda, "orbits", lambda *given, **options: orbits(*given, **options | {"progress": press}))
    (tmp_path / "case.toml").write_text(gda.load_case(OSCILLATOR).to_toml())
    (tmp_path / "stars.csv").write_text("name,x,px\na,2,0\nb,0,2\nc,-2,0\n")
    assert cli("orbits", "case.toml", "stars.csv", "-o", "out.csv").status == 130
    kept = pd.read_csv(tmp_path / "out.csv")
    assert kept["name"].tolist() == ["a", "b", "c"]
    assert (kept["warning"] == "interrupted").sum() == 1
    np.testing.assert_allclose(kept["actions_x"].dropna(), [2, 2])


def test_a_data_frame_keeps_its_index_and_its_gaps():
    columns = {"PX": [0.2, None], "x": pd.array([1, 2], "Int64"), "note": ["#", None]}
    result = gda.orbits(OSCILLATOR, pd.DataFrame(columns, pd.Index(["a", "b"], name="star")))
    np.testing.assert_array_equal(points(result), [[1, 0.2], [2, np.nan]])
    assert (result["star"].values.tolist(), result["note"].values.tolist()) == (["a", "b"], ["#", ""])


def test_masked_entries_are_missing():
    q, p = np.ma.array([1.0, 2.0], mask=[False, True]), np.array([3.0, 4.0])
    rows = np.ma.array([(1.0, 3.0), (2.0, 4.0)], [("x", float), ("px", float)], mask=[(0, 0), (1, 0)])
    for arguments in [(q, p), (list(q[:, None]), p), ({"x": q, "px": p},), (rows,)]:
        np.testing.assert_array_equal(points(gda.orbits(OSCILLATOR, *arguments)), [[1, 3], [np.nan, 4]])
    with pytest.raises(gda.CaseError, match="no masked entry"):
        gda.action_angle(OSCILLATOR, q, p)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (("stars.csv", "out.nc"), "give the output by keyword"),
        (([1.0],), "give both q and p"),
        (({"x": [1], "v": [2]},), "no column for px"),
        (({"x": [1], "px": [2, 3]},), "equally long"),
        (({"x": [1j], "px": [2]},), "row 0: x must be a real number"),
        (({"x": range(10**7), "px": 0},), "the limit is 1,000,000"),
    ],
)
def test_columns_that_cannot_be_used_say_why(arguments, message):
    with pytest.raises(gda.CaseError, match=message):
        gda.orbits(OSCILLATOR, *arguments)


def test_a_file_of_too_many_rows_is_refused_before_they_are_parsed(read):
    with pytest.raises(gda.CaseError, match="too many rows; the limit is 1,000,000"):
        read("x,px\n1,bad\n" + "1,2\n" * 1_200_000)
