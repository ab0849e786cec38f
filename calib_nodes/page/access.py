"""Who may use a page: the address that it is served on, its token, and where a request is from."""

import hmac
import secrets
import socket
import struct
from collections.abc import Mapping
from contextlib import suppress
from urllib.parse import urlsplit

DEFAULT_HOST, DEFAULT_PORT = "127.0.0.1", 8642
LOOPBACK = ("127.0.0.1", "::1", "localhost")
EVERY_ADDRESS = ("0.0.0.0", "::")
# Linux's request for an interface's IPv4 address, and where that lies in the answer.
SIOCGIFADDR, ADDRESS_BYTES = 0x8915, slice(20, 24)


class Access:
    def __init__(self, host: str) -> None:
        self.host = host
        self.token = "" if host in LOOPBACK else secrets.token_urlsafe(16)
        computer = socket.gethostname().lower()
        own = (computer, f"{computer}.local", host.lower()) if self.token else ()
        self._names = {*LOOPBACK, *own} - set(EVERY_ADDRESS)

    def urls(self, port: int) -> list[str]:
        hosts = _own_addresses() if self.host in EVERY_ADDRESS else [self.host]
        query = f"?token={self.token}" * bool(self.token)
        return [f"http://{f'[{host}]' if ':' in host else host}:{port}/{query}" for host in hosts]

    def refusal(self, headers: Mapping[str, str], token: str, reached: str) -> str:
        """Why a request that came in on the address `reached` is refused. Empty if it is not."""
        host = headers.get("Host", "")
        # Another site's name that was made to resolve to this computer must not pass as ours.
        if _name(host) not in {*self._names, reached}:
            return "This page is not served under that name: use the address that was printed."
        if headers.get("Origin", f"http://{host}") != f"http://{host}":
            return "This request came from another site's page."
        # A browser names no origin when another site embeds a picture, but it does say this.
        foreign = headers.get("Sec-Fetch-Site", "none") not in ("none", "same-origin")
        if foreign and headers.get("Sec-Fetch-Dest") != "document":
            return "This request came from another site's page."
        if (
            not hmac.compare_digest(token.encode(errors="replace"), self.token.encode())
            and self.token
        ):
            return "The token is missing or old: use the whole address that was printed."
        return ""


def _name(host_header: str) -> str:
    try:
        return urlsplit(f"//{host_header}").hostname or ""
    except ValueError:
        return ""


def _own_addresses() -> list[str]:
    """Of the network interfaces, where the system tells them; else the computer's name."""
    found = []
    with suppress(ImportError, OSError), socket.socket(type=socket.SOCK_DGRAM) as handle:
        import fcntl

        for _, name in socket.if_nameindex():
            with suppress(OSError):
                answer = fcntl.ioctl(handle, SIOCGIFADDR, struct.pack("256s", name.encode()))
                found.append(socket.inet_ntoa(answer[ADDRESS_BYTES]))
    return [address for address in found if address not in LOOPBACK] or [socket.gethostname()]
