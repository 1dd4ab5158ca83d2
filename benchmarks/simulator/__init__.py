"""Run the CUDA kernels on GPGPU-Sim, a cycle-level simulator that this project did not write."""
