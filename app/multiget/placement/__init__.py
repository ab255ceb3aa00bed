"""Where each store puts a key. Importing this package loads no kernel; its modules do."""
