"""The kinds of target. Each file turns the keys of a target file into a `PrintedTarget`."""
