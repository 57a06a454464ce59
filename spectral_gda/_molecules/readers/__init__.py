"""One reader for each format of file that holds a force field. `file_format.py` says how to add one."""
