"""From a request's bytes to its answer: `reading`, then `answering`, with `topologies` as the cache between requests.

HTTP, the commands, the in-process client and the simulator all come through here. It raises only `multiget.errors`.
"""
