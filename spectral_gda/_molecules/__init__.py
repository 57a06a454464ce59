"""Molecular force fields: their terms, and a reader for each program that prints them."""
