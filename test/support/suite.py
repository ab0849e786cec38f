"""For the tests that start nodes."""


def assert_ends_cleanly(suite):
    assert set(suite.interrupt().values()) == {0}
    assert not [node for node in suite.processes if "Traceback" in suite.printed(node)]


def ended(suite):
    return "has ended" in suite.printed("player")
