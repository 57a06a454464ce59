"""Tables of points, from a text file or from columns in memory. `read_table` in sources.py takes either."""
