"""The drop-in client beside redis-py and valkey-glide, on a real cluster: the figures of docs/race.md."""
