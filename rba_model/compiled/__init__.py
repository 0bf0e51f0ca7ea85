"""Label-free arrays and the Numba kernels on them."""
