"""Transmission from state to state, by solving the coupled channels along the unbound coordinate."""
