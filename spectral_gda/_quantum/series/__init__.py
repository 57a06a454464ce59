"""Levels from the quantum normal form: perturbation theory to any order, and then a small diagonalisation."""
