"""Run the PTX that NVRTC makes on a CPU: `parse` reads it, and `machine.cpp` executes it."""
