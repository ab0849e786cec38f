"""The one exception that users meet."""


class InputError(Exception):
    """Unusable input or usage. The message is one line: what was found, and what to do."""
