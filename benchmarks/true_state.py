"""How soon the page, /metrics and Prometheus show three faults under Compose, on an image that is built."""

import re
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor

import click

from benchmarks.targets import Targets
from tests.browser import Browser, chromium
from tests.command import fetch
from tests.containers.engine import MONITORING, Project, call
from tests.prometheus import alerts_firing, query

_DEADLINE_S = 300
_TARGET_S = 5
_FAULTS = ("kill:ap18", "freeze:ap21", "cut:ap11-ap12")
_TRUE_METRICS = (
    'stripe_node_up{node="ap18"} 0',
    'stripe_node_up{node="ap21"} 0',
    'stripe_node_contributing{node="ap11"} 0',
    'stripe_link_up{dst="ap12",src="ap11"} 0',
    'stripe_link_required_bits_per_second{dst="ap19",src="ap17"} 1.27',
    'stripe_link_required_bits_per_second{dst="ap22",src="ap20"} 1.27',
    *('stripe_fault_active{{kind="{}",target="{}"}} 1'.format(*fault.split(":")) for fault in _FAULTS),
)
_ALERTS = {"StripeNodeDown", "StripeLinkCut", "StripeApsCutOff"}


def _seconds_until(is_true: Callable[[], object], began: float) -> float:
    """Return the seconds from `began` until something holds, or exit at the deadline."""
    while not is_true():
        if time.perf_counter() - began > _DEADLINE_S:
            raise SystemExit(f"the expected state did not show within {_DEADLINE_S} s")
        time.sleep(0.2)
    return time.perf_counter() - began


def _page_is_true(browser: Browser) -> bool:
    """Tell whether the page names all three faults, and has the APs, the need and the map that they leave."""
    cut_off = browser.execute_script(
        "return document.getElementById('floor-plan').data.find(trace => trace.name == 'cut off')?.customdata"
    )
    if len(cut_off or ()) != 11:
        return False
    faults, aps, need = browser.execute_script(
        "return ['faults', 'aps', 'need'].map(id => document.getElementById(id).textContent)"
    )
    return all(fault in faults for fault in _FAULTS) and (aps, need) == ("11 of 24", "127.7 Gbit/s")


def _break(compose: Project, browser: Browser, targets: Targets) -> None:
    """Kill a container, pause another and cut a cable, all at once, and time what follows."""
    harness, killed, paused, monitor = map(compose.container, ("harness", "ap18", "ap21", "prometheus"))
    page, prometheus = (call("docker", "port", name).stdout.split()[-1] for name in (harness, monitor))
    _seconds_until(lambda: "check passed" in call("docker", "logs", harness).stderr, time.perf_counter())
    [token] = re.findall(r"#token=\S+", call("docker", "logs", harness).stderr)
    browser.get(f"http://{page}/{token}")
    browser.until("+document.getElementById('sent')?.textContent > 80", _DEADLINE_S)
    _seconds_until(lambda: query(prometheus, "stripe_link_up"), time.perf_counter())
    browser.execute_script("document.getElementById('link').value = 'ap11-ap12'")

    def metrics_are_true() -> bool:
        text = fetch(f"http://{page}/metrics")
        return all(line in text for line in _TRUE_METRICS)

    began = time.perf_counter()
    with ThreadPoolExecutor(4) as threads:
        threads.submit(call, "docker", "kill", killed)
        threads.submit(call, "docker", "pause", paused)
        metrics = threads.submit(_seconds_until, metrics_are_true, began)
        alerts = threads.submit(_seconds_until, lambda: alerts_firing(prometheus) >= _ALERTS, began)
        browser.execute_script("document.getElementById('impair').click()")
        page_s = _seconds_until(lambda: _page_is_true(browser), began)
    for what, seconds in (("the page", page_s), ("/metrics", metrics.result())):
        targets.row(
            f"{what} shows the true state", f"{seconds:.1f} s", f"< {_TARGET_S} s", seconds < _TARGET_S
        )
    targets.note("an alert fires for each symptom", f"{alerts.result():.1f} s")


@click.command(help=__doc__)
@click.option("--image", default="stripe-emu", show_default=True)
@click.option("--screenshot", metavar="FILE.png", help="Save the page 30 blocks later.")
def main(image: str, screenshot: str | None) -> None:
    compose, targets = Project("stripe-emu-benchmark", ""), Targets()
    compose.env["STRIPE_IMAGE"] = image
    try:
        compose(*MONITORING, "up", "--detach", "--no-build", "prometheus", STRIPE_ARGS="--modulation 16qam")
        with chromium() as browser:
            browser.resize(1920, 1080)
            _break(compose, browser, targets)
            if screenshot:
                browser.until(f"+document.getElementById('sent').textContent > {browser.text('sent')} + 30")
                browser.save_screenshot(screenshot)
    finally:
        call("docker", "unpause", compose.container("ap21"), check=False)
        compose(*MONITORING, "down", "--volumes")
    targets.exit()


if __name__ == "__main__":
    main()
