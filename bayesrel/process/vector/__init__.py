"""Arithmetic in the processor's vector instructions, for NumPy, Numba and the fused loops."""
