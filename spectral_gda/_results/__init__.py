"""Results as labelled Datasets, and the files that hold them."""
