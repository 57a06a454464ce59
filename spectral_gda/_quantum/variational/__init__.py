"""Levels by diagonalising H as it stands, on products of functions of one coordinate."""
