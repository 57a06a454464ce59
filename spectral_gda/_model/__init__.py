"""A case's Hamiltonian, compiled: its values and derivatives, its equilibrium and normal modes, and its box."""
