"""A case's Hamiltonian as a function of angles and actions."""
