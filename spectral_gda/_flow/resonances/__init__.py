"""Which resonances matter at a torus, read from a result."""
