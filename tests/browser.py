"""Headless Chromium, for the dashboard's tests and its benchmark."""

import json
import shutil
from contextlib import contextmanager

from selenium import webdriver
from selenium.webdriver.support.wait import WebDriverWait


def browser_is_missing():
    return (
        None
        if shutil.which("chromium") and shutil.which("chromedriver")
        else "needs chromium and chromedriver"
    )


class Browser(webdriver.Chrome):
    def until(self, script, timeout_s=60):
        """Wait for a JavaScript expression to be true, and return it."""
        return WebDriverWait(self, timeout_s, 0.1).until(
            lambda _: self.execute_script(f"return {script}"), script
        )

    def by_id(self, name):
        return self.find_element("id", name)

    def text(self, name):
        return self.until(f"document.getElementById('{name}')?.textContent")

    def shows(self, name, text):
        self.until(f"document.getElementById('{name}')?.textContent.includes({json.dumps(text)})")

    def errors(self):
        return [entry["message"] for entry in self.get_log("browser") if entry["level"] == "SEVERE"]

    def requested(self):
        messages = [json.loads(entry["message"])["message"] for entry in self.get_log("performance")]
        urls = [m["params"]["request"]["url"] for m in messages if m["method"] == "Network.requestWillBeSent"]
        return [url for url in urls if not url.startswith(("data:", "about:", "chrome:"))]

    def resize(self, width, height):
        size = {"width": width, "height": height, "deviceScaleFactor": 1, "mobile": False}
        self.execute_cdp_cmd("Emulation.setDeviceMetricsOverride", size)


@contextmanager
def chromium():
    options = webdriver.ChromeOptions()
    options.binary_location = shutil.which("chromium")
    for argument in (
        "--headless=new",
        "--no-sandbox",
        "--disable-gpu",
        "--disable-dev-shm-usage",
        "--disable-component-update",
        # The browser's own services must not call home either.
        "--disable-background-networking",
        "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
    ):
        options.add_argument(argument)
    options.set_capability("goog:loggingPrefs", {"browser": "ALL", "performance": "ALL"})
    with Browser(options, webdriver.ChromeService(shutil.which("chromedriver"))) as browser:
        browser.resize(1280, 720)
        yield browser
