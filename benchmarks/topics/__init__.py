"""One module a topic, each with `measure() -> Iterator[Figure]`."""
