"""Finding a store's servers, proving that they are its own, and knowing which are fresh."""
