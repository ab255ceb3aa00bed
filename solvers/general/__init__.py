"""Algorithms for any replica sets."""
