"""Invariant tori: the steady state of S, and the maps between actions and angles and the user's coordinates."""
