"""One solve over all observations, its uncertainty and the verdict."""
