"""The mathematics, on bare arrays: NumPy, SciPy and Numba."""
