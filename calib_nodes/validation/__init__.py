"""Tests of an answer against the data that it came from, and against data that it did not use."""
