"""The schemes that `scheme` selects: the spectral one, and the paper's first-order and finite-difference ones."""
