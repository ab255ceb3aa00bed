"""Kernels that write commands and read replies in RESP, so that no Python runs for each key."""
