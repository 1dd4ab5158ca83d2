"""The CUDA backend. CuPy is loaded only when a device is asked for."""
