"""Thin adapters to HiGHS and numba."""
