"""What every store's reader does. Nothing here imports a store's library, and the scheduler does no I/O.

`options`, `metrics` and `spans` load no kernel, so a reader may use them before its kernels are there.
"""
