"""The paper's two other schemes, kept for comparison with the spectral one."""
