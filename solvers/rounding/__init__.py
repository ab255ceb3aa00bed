"""Rounding a linear program: Shmoys and Tardos's method, and Wang and Sitters's for two replicas."""
