"""Whole jobs, shared by the dock, the command line and the Python API. Importing this loads no torch."""
