"""A real browser on a page, and plain requests to its server."""

import http.client
import json
import os
import shutil
import time
from contextlib import contextmanager
from itertools import product
from pathlib import Path
from urllib.parse import urlsplit

import pytest

PHONE, LAPTOP = (390, 844), (1366, 768)
QUIET = "gpu quic background-networking component-update sync dev-shm-usage"
PATIENCE_S = 300.0
BOX = """const e = document.querySelectorAll(arguments[0])[arguments[1]];
    const box = e.getBoundingClientRect(), place = [box.left, box.top, box.width, box.height]"""


@contextmanager
def chromium():
    binary, driver = shutil.which("chromium"), shutil.which("chromedriver")
    if not (binary and driver):
        (pytest.fail if os.environ.get("CI") else pytest.skip)("needs chromium and chromedriver")
    from selenium import webdriver

    options = webdriver.ChromeOptions()
    options.binary_location = binary
    flags = ["--headless", "--no-first-run", "--no-proxy-server", "--hide-scrollbars"]
    # No name resolves, so a page that needed the network would show it.
    flags += ["--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.*"]
    flags += [f"--disable-{name}" for name in QUIET.split()] + ["--no-sandbox"] * (
        os.geteuid() == 0
    )
    for flag in flags:
        options.add_argument(flag)
    options.set_capability("goog:loggingPrefs", {"browser": "SEVERE"})
    with webdriver.Chrome(options, webdriver.ChromeService(driver)) as session:
        yield Browser(session)


class Browser:
    def __init__(self, driver):
        self.driver, self.open, self.run = driver, driver.get, driver.execute_script
        self.resize(LAPTOP)

    def resize(self, size):
        metrics = {"width": size[0], "height": size[1], "deviceScaleFactor": 1}
        self.driver.execute_cdp_cmd(
            "Emulation.setDeviceMetricsOverride", {**metrics, "mobile": size == PHONE}
        )

    def texts(self, selector):
        """Of the elements that can be seen."""
        script = (
            "return [...document.querySelectorAll(arguments[0])].filter(e => e.checkVisibility())"
        )
        return self.run(f"{script}.map(e => e.innerText)", selector)

    def until(self, condition):
        deadline = time.monotonic() + PATIENCE_S
        while not (found := condition()):
            assert time.monotonic() < deadline, self.texts("body")
            time.sleep(0.25)
        return found

    def wait_for(self, selector, words):
        return self.until(lambda: next((t for t in self.texts(selector) if words in t), None))

    def wait_for_picture(self, selector, call=""):
        script = (
            "const e = document.querySelector(arguments[0]); return e.complete && e.naturalWidth"
        )
        script += " && e.checkVisibility() && e.src.includes(arguments[1])"
        self.until(lambda: self.run(script, selector, call))

    def size_of(self, selector):
        return self._box(selector, 0)[2:]

    def tap(self, selector, spot=None, number=0, times=1):
        """With real mouse events, at a spot within the element or else in its middle."""
        left, top, width, height = self._box(selector, number)
        x, y = (width / 2, height / 2) if spot is None else spot
        for count, kind in product(range(1, times + 1), ("mousePressed", "mouseReleased")):
            self._mouse(kind, left + x, top + y, button="left", clickCount=count)
            if times > 1 and kind == "mouseReleased":
                # A hand's double click is slow enough for the page to be redrawn in between.
                time.sleep(0.15)

    def wheel(self, selector, down_px):
        left, top, width, height = self.run(f"{BOX}; return place", selector, 0)
        self._mouse("mouseWheel", left + width / 2, top + height / 2, deltaX=0, deltaY=down_px)

    def press(self, key):
        self.driver.execute_cdp_cmd("Input.dispatchKeyEvent", {"type": "keyDown", "key": key})

    def is_in_sight(self, selector):
        """Whole, without scrolling."""
        script = "return e.checkVisibility() && box.top >= 0 && box.bottom <= innerHeight"
        return self.run(f"scrollTo(0, 0); {BOX}; {script}", selector, 0)

    def record(self, selector):
        """From now on, `recorded` gives each text that the element has shown."""
        script = """const e = document.querySelector(arguments[0]), seen = (window.seen ??= {});
            seen[arguments[0]] = [e.innerText];
            new MutationObserver(() => {
                if (seen[arguments[0]].at(-1) !== e.innerText) seen[arguments[0]].push(e.innerText);
            }).observe(e, {subtree: true, childList: true, characterData: true})"""
        self.run(script, selector)

    def recorded(self, selector):
        return self.run("return seen[arguments[0]]", selector)

    def block(self, *patterns):
        """Requests to these addresses fail, as on a poor network."""
        self.driver.execute_cdp_cmd("Network.enable", {})
        self.driver.execute_cdp_cmd("Network.setBlockedURLs", {"urls": list(patterns)})

    def confirm(self, selector, number=0):
        self._box(selector, number)
        self.driver.find_elements("css selector", selector)[number].click()
        question = self.driver.switch_to.alert.text
        self.driver.switch_to.alert.accept()
        return question

    def look(self, name):
        """At both sizes nothing may stick out. CALIB_SCREENSHOTS names a folder for pictures."""
        for label, size in (("phone", PHONE), ("laptop", LAPTOP)):
            self.resize(size)
            self.run("scrollTo(0, 0)")
            assert self.run("return document.documentElement.scrollWidth") <= size[0]
            if folder := os.environ.get("CALIB_SCREENSHOTS"):
                time.sleep(0.5)
                self.driver.save_screenshot(Path(folder) / f"{name}-{label}.png")

    def errors(self):
        """Of its scripts, and of its security policy."""
        return [e["message"] for e in self.driver.get_log("browser") if e["source"] != "network"]

    def _mouse(self, kind, x, y, **more):
        self.driver.execute_cdp_cmd(
            "Input.dispatchMouseEvent", {"type": kind, "x": x, "y": y, **more}
        )

    def _box(self, selector, number):
        found = "document.querySelectorAll(arguments[0])[arguments[1]]"
        script = f"{found}.scrollIntoView({{block: 'center'}}); {BOX}; return place"
        return self.run(script, selector, number)


def ask(url, path, body=None, token=True, **headers):
    """The status and the body. With a `body` it is a POST."""
    parts = urlsplit(url)
    query = ("&" if "?" in path else "?") + parts.query if token and parts.query else ""
    connection = http.client.HTTPConnection(parts.hostname, parts.port, timeout=PATIENCE_S)
    headers = {name.replace("_", "-"): value for name, value in headers.items()}
    try:
        if body is None:
            connection.request("GET", path + query, headers=headers)
        else:
            content = body if isinstance(body, bytes) else json.dumps(body)
            headers = {"Content-Type": "application/json", **headers}
            connection.request("POST", path + query, content, headers)
        response = connection.getresponse()
        return response.status, response.read()
    finally:
        connection.close()
