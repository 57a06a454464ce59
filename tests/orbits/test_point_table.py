"""The table of starting points that the command `orbits` reads."""

import re

import pytest


@pytest.fixture
def orbits_from(cli, tmp_path):
    """Run the command on a table with this text, for a harmonic oscillator in x and px."""
    case, table = tmp_path / "case.toml", tmp_path / "points.txt"
    case.write_text('hamiltonian = "(px^2 + x^2)/2"\n[coordinates]\nx = "px"\n')

    def run(text, encoding="utf-8"):
        table.write_text(text, encoding=encoding, newline="")
        return cli("orbits", case, table, "--json")

    return run


def points(done):
    return [row["q_start"] + row["p_start"] for row in done.rows]


@pytest.mark.parametrize(
    "text",
    [
        "x,px\n1.5,-2\n0.25,1e3\n",
        "px\tid\tx\r\n-2\ta b\t1.5\r\n1000\t\t0.25\r\n",
        "# x px\n1.5e+00 -2.0e+00\n2.5e-01 1.0e+03\n",
        "Stars with x px measured\n\nX [kpc];P_x (km/s)\nkpc;km/s\n1,5;−2\n;\n0,25;1 000\n",
        '"x","note","px"\n"1,5","a, b",-2\n"0,25",,1.0D3\n',
        "| x | px |\n|---|---|\n| 1.5 | -2 |\n| .25 | 1000 |\n",
        "id,x,px\na,1.5,-2\nb,0.25,1000\nTotal,1.75,998\n",
        "      x    px\n0  1.50    -2\n1  0.25  1000\n",
        '"x" "px"\n"1" 1.5 -2\n"2" 0.25 1000\n',
        "```\nid,x,px\na,1.5,-2\nb,0.25,1000\n```\n",
        "x;px\n'1,5;-2\n,25;1000\n",
        "x,px\n1.5,-2\nx,px\n0.25,1000\n",
        "x  px\n1.5 -2  # the first\n# 3 4\n0.25 1000\n",
    ],
)
def test_tables_as_people_save_them(orbits_from, text):
    assert points(orbits_from(text, "utf-8-sig")) == [[1.5, -2], [0.25, 1000]]


def test_a_missing_value_stays_missing(orbits_from):
    assert points(orbits_from("x,px\n1,\n#DIV/0!,2\nnan,nan\n")) == [[1, None], [None, 2], [None, None]]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("x,y\n1,2\n", "no column for px.*'x', 'y'"),
        ("1 2\n", "needs a header line that names x, px"),
        ("x,px\n", "no points"),
        ("", "is empty"),
        ("x,px,x\n1,2,3\n", "two columns are named x"),
        ("x,px\n1,5,2,5\n", "line 2: it has 4 cells, and the header has 2"),
        ("x px\n1 2 3\n2 2 3\n", "line 2: it has 3 cells"),
        ("x,px\n1,2\nx,vx\n2,1\n", "line 3: this header has no column for px"),
        ("x px\n1 2\n# vx x\n2 1\n", "line 3: this header has no column for px"),
        ("x,px\n1,2\nspeed,place\n2,1\n", "line 3: 'speed' is not a number"),
        ("name x px\na 1 2\nHD 1 0.5 2\n", "line 3: it has 4 cells.*in quotes"),
        ("x px\n1\n", "line 2: it has 1 cell"),
        ("x;px\n1;two\n", "line 2: 'two' is not a number"),
        ("x;px\n1,500;2\n", "decimals or for thousands"),
    ],
)
def test_a_table_that_cannot_be_read_says_why(orbits_from, text, message):
    done = orbits_from(text)
    assert (done.status, done.out) == (2, "")
    assert re.search(message, done.err)
