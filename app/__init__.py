"""The multiget service. Importing this package, or its client, does not import numba."""
