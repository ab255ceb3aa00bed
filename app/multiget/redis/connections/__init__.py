"""Connections. redis-py makes each one, as the wrapped client would, and then hands over its socket."""
