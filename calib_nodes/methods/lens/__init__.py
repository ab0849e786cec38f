"""Finds a lens from nothing: from a printed pattern, or from corners tracked on a drive."""
