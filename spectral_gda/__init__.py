"""Tori, resonances, levels and wavefunctions of nearly integrable Hamiltonians, by Tannenbaum's gradient descent."""
