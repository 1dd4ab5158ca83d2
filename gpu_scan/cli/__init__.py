"""The ``gpu-scan`` command."""
