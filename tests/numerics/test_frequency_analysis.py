"""The frequency analysis, on signals whose lines are known."""

import numpy as np
import pytest
from scipy.special import ellipj

from spectral_gda._numerics.frequency_analysis import Windows, amplitudes_at, circulates, labelled, lines_of


@pytest.mark.parametrize("seed", range(5))
def test_the_lines_of_a_signal_have_its_frequencies_powers_and_labels(seed):
    random, basis = np.random.default_rng(seed), np.array([1.0, (5**0.5 - 1) / 2 + 0.003 * seed])
    k = np.array([[2, 0], [0, 1], [-1, -1], [3, -1], [1, 2]])  # the strongest line is only a harmonic
    amplitudes = 0.3 ** np.arange(5) * np.exp(2j * np.pi * random.random(5))
    windows = Windows(8000, 0.3, beta=16.0)
    lines = lines_of((amplitudes @ np.exp(1j * np.outer(k @ basis, 0.3 * np.arange(windows.count))))[None], windows)
    assert lines.frequencies[:, 1] == pytest.approx(k @ basis, abs=1e-9)
    assert lines.powers[:, 1] == pytest.approx(np.abs(amplitudes) ** 2, abs=1e-11)
    labels = labelled(lines.frequencies, basis, windows.bin)
    assert labels.k.tolist() == labels.rival.tolist() == k.tolist()
    assert not labelled(np.full((1, 3), 2**0.5), basis, windows.bin).is_explained.any()


@pytest.mark.parametrize("start", np.linspace(0, 6, 13))
def test_a_small_part_of_a_pendulums_period_never_passes_a_libration_for_a_rotation(start):
    times = start + np.array([-0.05, 0, 0.05])
    swings = [2 * np.sqrt(m) * ellipj(times, m)[1] for m in (0.01, 0.5, 0.999)]
    assert not circulates(np.array(swings), np.zeros(3), 0.05).any()
    assert circulates(10 * ellipj(5 * times, 1 / 25)[2][None], np.zeros(1), 0.05).all()


def test_a_line_that_grows_has_its_amplitude_at_the_middle():
    windows = Windows(4000, 0.3, beta=12.0)
    times = 0.3 * (np.arange(windows.length) - (windows.length - 1) / 2)
    signal = 2 * ((0.5j + 0.02 * times) * np.exp(1.234j * times)).real
    assert amplitudes_at(signal[None] * windows.weights, times, np.array([1.234]))[0] == pytest.approx([0.5j], abs=1e-8)
