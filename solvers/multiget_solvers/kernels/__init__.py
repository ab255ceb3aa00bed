"""How kernels are declared, compiled and loaded, here and in `multiget`.

A module with kernels imports `jit` and `intrinsics`, which need no numba. `build` compiles every kernel into one
extension module, and `extension` finds them there. Failing that, `compiler` compiles them on import, into the `cache`.

Outside the build, whatever leans on numba's private names is in `indexing`, `linking` or `uncounted`. Each of those
fails to import when a name is gone, and `compiler` says so and does without it.
"""
