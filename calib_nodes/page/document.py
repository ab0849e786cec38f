"""A page as one document, so that it needs no build step, no network and one token."""

import base64
import hashlib
from dataclasses import dataclass
from pathlib import Path

STATIC = Path(__file__).parent / "static"
SHELL = """<!doctype html>
<html lang="en">
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<link rel="icon" href="data:,">
<title>{title}</title>
<style>{style}</style>
{body}
<script>{script}</script>
</html>
"""


@dataclass(frozen=True)
class Document:
    html: str
    # Its Content-Security-Policy: no script or style but its own runs, whatever a name holds.
    policy: str

    @classmethod
    def of(cls, title: str, body: str, *scripts: str) -> "Document":
        style, script = _read("page.css"), "\n".join(map(_read, ("common.js", *scripts)))
        policy = (
            f"default-src 'none'; script-src {_digest(script)}; style-src {_digest(style)}; "
            "img-src 'self' data:; connect-src 'self'; frame-ancestors 'none'; base-uri 'none'"
        )
        return cls(SHELL.format(title=title, style=style, body=_read(body), script=script), policy)


def _read(name: str) -> str:
    return (STATIC / name).read_text("utf-8")


def _digest(text: str) -> str:
    return f"'sha256-{base64.b64encode(hashlib.sha256(text.encode()).digest()).decode()}'"
