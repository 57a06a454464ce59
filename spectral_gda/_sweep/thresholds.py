"""The tuned numbers of this stage."""

# Warm starts. Problems are grouped into blocks of neighbours, and the first of each block starts cold. Larger blocks
# have fewer cold starts, but leave less to do at once: a short list must still keep several workers busy.
LARGEST_BLOCK = 96
FEWEST_BLOCKS = 8

# Checkpoints. The interval keeps a quick run from saving at all before its end, and the ratio holds the cost of saving
# to a twentieth of a long one.
LEAST_SAVE_INTERVAL = 0.25  # seconds
WORK_PER_SAVE = 20
LOADED_BYTES = 1 << 24  # a larger scan that has a file is returned unloaded, so that memory does not grow with it

# Dask spends some 10 ms on each of its tasks, so quick problems travel in batches that take this long.
BATCH_SECONDS = 0.4
LARGEST_BATCH = 12  # bounds the wait when quick problems are followed by slow ones
BATCHES_PER_THREAD = 4  # in flight: enough to keep the workers busy while the caller writes a file
CONNECT_SECONDS = 10  # Dask's own 30 is a long wait for a mistyped address
STOP_SECONDS = 0.25  # Dask would wait seconds for the tasks in hand, whose results nobody wants any more
