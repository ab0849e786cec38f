"""Who the pages' server answers."""

import gzip
from contextlib import closing

import pytest

from calib_nodes.errors import InputError
from calib_nodes.page.document import Document
from calib_nodes.page.server import MAX_BODY_BYTES, PageServer, numbers

from support.browser import ask

# Still this computer's loopback, but not the address that goes without a token.
OTHER_ADDRESS = "127.0.0.2"


def serve(host, port=0, done=None):
    actions = {"do": lambda asked: done.append(numbers(asked, "x", 1)[0]) or {}}
    page = Document.of("Calibration", "live.html", "live.js")
    return closing(PageServer(host, port, page, {"state": lambda _: {"a": 1}}, actions))


def test_loopback_needs_no_token_and_any_other_address_a_new_one():
    done = []
    with serve("127.0.0.1") as own, serve(OTHER_ADDRESS, 0, done) as a, serve(OTHER_ADDRESS) as b:
        assert own.urls == [f"http://127.0.0.1:{own.port}/"] and ask(own.urls[0], "/")[0] == 200
        (url,), others = a.urls, b.urls[0].partition("?")[2]
        for path, body in (("/", None), ("/api/state", None), ("/api/do", {"x": 1})):
            assert ask(url, path, body, token=False)[0] == 403
            assert ask(url, f"{path}?{others}", body, token=False)[0] == 403
            assert ask(url, f"{path}?token=%C3%A9", body, token=False)[0] == 403
        assert not done
        assert ask(url, "/api/do", {"x": 1})[0] == 200 and done == [1]


@pytest.mark.parametrize("host", ["127.0.0.1", OTHER_ADDRESS])
@pytest.mark.parametrize(
    ("body", "headers", "status"),
    [
        ({"x": 1}, {"Origin": "http://elsewhere.invalid"}, 403),
        ({"x": 1}, {"Origin": "null"}, 403),
        ({"x": 1}, {"Origin": "http://127.0.0.1:1"}, 403),
        ({"x": 1}, {"Host": "elsewhere.invalid", "Origin": "http://elsewhere.invalid"}, 403),
        ({"x": 1}, {"Sec_Fetch_Site": "cross-site"}, 403),
        ({"x": 1}, {"Content_Type": "text/plain"}, 400),
        ({"x": 1, "padding": " " * MAX_BODY_BYTES}, {}, 413),
        *(({"x": 1}, {"Content_Encoding": kind}, 400) for kind in ("gzip", "deflate", "br")),
        (gzip.compress(b" " * 10**6, mtime=0), {"Content_Encoding": "gzip"}, 400),
        (b"[" * 5000, {}, 400),
        ({"x": "NaN"}, {}, 400),
        ({"x": {}}, {}, 400),
        (None, {}, 404),
    ],
    ids=lambda value: f"{len(value)} bytes" if isinstance(value, bytes) else None,
)
def test_a_refused_request_changes_nothing_and_gets_one_line(host, body, headers, status, caplog):
    done = []
    with serve(host, 0, done) as server:
        answer = ask(server.urls[0], "/api/do", body, **headers)
    assert answer[0] == status and len(answer[1].splitlines()) == 1
    assert not done and not caplog.records


def test_a_taken_port_gives_way_and_an_impossible_one_is_refused():
    with serve("127.0.0.1") as first, serve("127.0.0.1", first.port) as second:
        assert f"Port {first.port} is taken" in second.announcement
        assert ask(second.urls[0], "/api/state") == (200, b'{"a": 1}')
    with pytest.raises(InputError, match="port 70000"):
        serve("127.0.0.1", 70000)
