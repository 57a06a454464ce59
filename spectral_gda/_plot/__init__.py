"""Plots of results, on matplotlib.

`kinds` lists the kinds of plot, and `plot` chooses among them and makes the figure. `canvas`, `labels` and `style` are
what all plots share. Each of the other modules draws one sort of result.
"""
