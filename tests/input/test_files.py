"""Case files as editors save them and as people type them."""

import random

import pytest

import spectral_gda as gda

CLEAN = """title = "Hénon"
hamiltonian = '''(p² + x²)/2
+ µ·x³ + a×x^4'''

[parameters]
"µ" = -0.5  # it's "small"
a = 1e-3

[coordinates]
x = { momentum = "p", kind = "oscillator" }

[torus]
actions = [2.0]
"""


@pytest.fixture
def load(tmp_path):
    def load_bytes(data):
        path = tmp_path / "case.toml"
        path.write_bytes(data)
        return gda.load_case(path)

    return load_bytes


@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"])
def test_encodings(load, encoding, newline):
    assert load(CLEAN.replace("\n", newline).encode(encoding)).to_toml() == gda.load_case(CLEAN).to_toml()


@pytest.mark.parametrize(
    ("clean", "typed"),
    [
        (" = ", "\t=\t"),
        (" = ", "\xa0=\xa0"),
        ("[torus]\nactions", "[Torus]\nACTIONS"),
        ('kind = "oscillator"', 'Kind = "Oscillator"'),
        ('"µ" =', "µ ="),
        ('"p"', "“p”"),
        ("-0.5", "−.5"),
        ("1e-3", "1.0D-3"),
        ("[2.0]", "2."),
        ('{ momentum = "p", kind = "oscillator" }', '"p"'),
    ],
)
def test_slips_with_one_meaning(load, clean, typed):
    assert load(CLEAN.replace(clean, typed).encode()).to_toml() == gda.load_case(CLEAN).to_toml()


@pytest.mark.parametrize(
    ("clean", "typed", "advice"),
    [
        ("1e-3", "0,001", "line 7.*with a point"),
        ("1e-3", "1/3", "line 7.*in quotes"),
        ('"Hénon"', '"Hénon', "line 1.*Close the quotes"),
        ('"oscillator"', "angle", "line 10.*in quotes"),
        ('"p", ', '"p",\n', "line 10.*on one line"),
        ("[2.0]", "[0,05]", "not valid TOML"),
        ("[2.0]", "[" * 10_000, "nested too deeply"),
        ("[2.0]", "9" * 10_000, "too long"),
        ("a = ", "A = ", "unknown name 'a'. Did you mean 'A'"),
    ],
    ids=range(9),
)
def test_other_slips_are_explained(load, clean, typed, advice):
    with pytest.raises(gda.CaseError, match=advice):
        load(CLEAN.replace(clean, typed).encode())


@pytest.mark.parametrize(
    ("data", "cause"),
    [(b"\x89HDF\r\n", "netCDF"), (b"\3\4\0\x81\x8d", "not a text file"), (b"", "is empty"), (b"#", "no hamiltonian")],
)
def test_files_that_are_no_case(load, data, cause):
    with pytest.raises(gda.CaseError, match=cause):
        load(data)


def test_fuzz_raises_only_case_errors(load):
    rng, loaded = random.Random(4), 0
    for _ in range(1500):
        data = bytearray(CLEAN.encode(rng.choice(["utf-8", "utf-8", "utf-16"])))
        for _ in range(rng.randint(1, 3)):
            at = rng.randrange(len(data))
            data[at : at + rng.randrange(3)] = rng.choice([rng.randbytes(1), rng.choice("\"'[]{}=.,\n\\“−#").encode()])
        try:
            load(data)
        except gda.CaseError:
            continue
        loaded += 1
    assert loaded > 10
