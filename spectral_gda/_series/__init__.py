"""The normal form about an equilibrium: the flow of H as a power series, classical or quantum."""
