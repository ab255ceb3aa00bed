"""What a serving process needs, whatever its protocol. `serve` and `proxy` both take these steps:

1. `processes.prepare`, `ports.bound`, `first_start.ensure_compiled`
2. within `allocator.loading`, import the kernels and declare the `metrics`
3. `ports.listen`, and `supervisor.run_workers`, which gives each `worker.Worker` to the caller to open its ports
"""
