"""The dock's state, and the worker that computes for it."""
