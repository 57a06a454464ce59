"""The table reader's short cut for rows of plain numbers, against its general path."""

import re

import numpy as np

import spectral_gda as gda
from spectral_gda._input.tables.text_table import read_text_table


def test_damaged_tables_are_read_alike_with_and_without_the_short_cut_or_refused(tmp_path, monkeypatch):
    def outcome():
        try:
            return repr(read_text_table(path, ["x", "px"]))
        except gda.CaseError as error:
            return str(error)

    random, path, outcomes = np.random.default_rng(0), tmp_path / "points.txt", set()
    for _ in range(600):
        text = "id,x,px\na,1.500,-2\nb,.25,1e3\nc,7.,+0.125\n".replace(",", random.choice([",", ";", "\t", " ", " | "]))
        for start in random.integers(len(text), size=2):
            piece = random.choice(["", ",", ".", '"', "#", " ", "\n", "e999", "Total", "-", "\0", "5", "²"])
            text = text[:start] + piece + text[start + random.integers(2) :]
        path.write_text(text, encoding="utf-8")
        outcomes.add(quick := outcome())
        with monkeypatch.context() as patch:
            patch.setattr("spectral_gda._input.tables.text_table.PLAIN_NUMBERS", re.compile("(?!)"))
            assert outcome() == quick
    assert len(outcomes) > 50
