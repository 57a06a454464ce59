"""The frequency analysis, on signals whose lines are known."""

import numpy as np
import pytest

from spectral_gda._numerics.frequency_analysis import amplitudes_at, basis_of, labelled, lines_of


@pytest.mark.parametrize("seed", range(5))
def test_the_lines_of_a_signal_give_its_frequencies_back(seed):
    random, basis = np.random.default_rng(seed), np.array([1.0, (5**0.5 - 1) / 2 + 0.003 * seed])
    k = np.array([[2, 0], [0, 1], [1, 1], [3, -1], [1, 2]])  # the strongest line is only a harmonic
    amplitudes = 0.3 ** np.arange(5) * np.exp(2j * np.pi * random.random(5))
    times = 0.3 * np.arange(-4000, 4001)
    lines = lines_of(2 * (amplitudes @ np.exp(1j * np.outer(k @ basis, times))).real[None], 0.3)
    assert lines.frequencies[:5] == pytest.approx(k @ basis, abs=1e-7)
    assert lines.amplitudes[0, :5] == pytest.approx(amplitudes, abs=1e-6)
    found = basis_of(lines.frequencies, lines.resolution, 2, lines.certain)
    labels, known = labelled(basis, found, lines.resolution)
    assert known.all()
    assert abs(round(np.linalg.det(labels))) == 1


def test_a_line_that_grows_has_its_amplitude_at_the_middle():
    times = 0.3 * np.arange(-2000, 2001)
    signal = 2 * ((0.5j + 0.02 * times) * np.exp(1.234j * times)).real
    assert amplitudes_at(signal[None], 0.3, np.array([1.234]))[0] == pytest.approx([0.5j], abs=1e-5)
