"""The pages in a real browser."""

import asyncio
import json
import socket
from urllib.parse import urlsplit

import aiohttp
import pytest
from selenium.webdriver import ActionChains, Keys

from emulator import InputError, Settings, Stripe
from emulator.report.files.run_folder import RUN_FILES
from emulator.scenario.topology import shipped
from tests.browser import browser_is_missing, chromium
from tests.command import SMALL, command, fetch, line_with, report_of, started

pytestmark = pytest.mark.xdist_group("browser")

LIVE = {"aps": 6, "tau_c": 60, "dashboard_port": 0}
SERIES = "document.getElementById('floor-plan')?.data?.find(trace => trace.name == '{}')"
HOSTILE = "</script><img src=//x.invalid/a onerror=alert(1)><a href='//x.invalid'>link</a>"


@pytest.fixture(scope="module")
def one_browser():
    if missing := browser_is_missing():
        pytest.skip(missing)
    with chromium() as browser:
        yield browser


@pytest.fixture
def browser(one_browser):
    one_browser.get("about:blank")
    one_browser.errors(), one_browser.requested()
    return one_browser


@pytest.mark.slow
async def test_the_page_follows_a_run_and_kills_an_ap(browser):
    async with Stripe(Settings(**LIVE)) as stripe:
        url = stripe.dashboard_url
        browser.get(url)
        first = int(browser.text("sent"))
        browser.until(f"+document.getElementById('sent').textContent > {first}")
        assert (browser.text("status"), browser.text("symbols")) == ("Running", "1,100")

        browser.by_id("node").send_keys("ap3")
        browser.by_id("kill").click()
        assert browser.until(SERIES.format("down"))["customdata"] == ["ap3"]
        browser.until(SERIES.format("bypass"))
        browser.shows("events", "by way of ap2-ap4")
        browser.shows("aps", "5 of 6")
        browser.shows("status", "without some APs")
        browser.until("document.getElementById('se-over-time').layout.annotations[0]?.text == 'kill ap3'")

        browser.by_id("kill").send_keys(Keys.TAB, Keys.TAB, Keys.ENTER)  # Restart, by keyboard
        browser.shows("aps", "6 of 6")
        browser.by_id("kind").send_keys("drop")
        browser.by_id("values").send_keys("x")
        browser.by_id("impair").click()
        browser.shows("answer", "p must be a number")
        browser.by_id("values").send_keys(Keys.BACKSPACE)
        browser.by_id("impair").click()
        browser.shows("faults", "drop:ap1-ap2,p=0.2")
        browser.by_id("heal").click()
        await stripe.event("lifted", "ap1-ap2")
        assert browser.errors() == []
    report = stripe.report
    browser.shows("status", "The run has ended")
    assert browser.text("sent") == str(report.blocks.sent)
    assert browser.text("fates") == f"{report.blocks.degraded} / {report.blocks.lost}"
    assert browser.until("document.getElementById('se')?.data?.[0].y") == [ue.se for ue in report.ues]
    assert not browser.by_id("kill").is_enabled()
    assert {urlsplit(request).netloc for request in browser.requested()} == {urlsplit(url).netloc}


@pytest.mark.slow
async def test_the_page_says_when_the_harness_is_gone(browser):
    async with started("launch", "--aps", 2, "--tau-c", 30, "--dashboard", "--dashboard-port", 0) as process:
        browser.get((await line_with(process.stderr, "Dashboard: ")).split()[-1])
        browser.shows("status", "Running")
        process.kill()
        browser.shows("status", "Connection lost")
        assert not browser.by_id("kill").is_enabled()


@pytest.mark.slow
async def test_the_stored_page_stands_alone_and_names_stay_text(browser, tmp_path):
    topology = tmp_path / "<b>hall.toml"
    topology.write_text(
        shipped()["paper"].read_text(encoding="utf-8").replace("wall", HOSTILE), encoding="utf-8"
    )
    report = await report_of(
        topology=topology, aps=3, tau_c=30, blocks=20, faults=["kill:ap2@5"], out=tmp_path / "run"
    )
    page = (tmp_path / "run" / "report.html").rename(tmp_path / "alone.html")
    browser.get(page.as_uri())
    assert (browser.text("sent"), browser.text("status")) == ("20", "The run has ended")
    assert "<b>hall.toml" in browser.text("heading")
    assert (
        browser.until("document.getElementById('pipeline')?.data?.[2].hovertext.at(-1)")
        == "ap3: last symbol in slot 22"
    )
    assert report.latency.counted_slots == 22
    assert "SE, predicted" in browser.text("tables") and f"{report.ues[0].se:.2f}" in browser.text("tables")
    browser.execute_script(
        "const plan = document.getElementById('floor-plan');"
        "Plotly.Fx.hover(plan, [{curveNumber: plan.data.findIndex(t => t.name == 'AP'), pointNumber: 0}])"
    )
    assert HOSTILE in browser.until("document.querySelector('#floor-plan .hovertext')?.textContent")
    browser.by_id("ue").send_keys("ue4")
    browser.until("document.getElementById('constellation').ariaLabel.includes('ue4')")
    assert (browser.errors(), browser.requested()) == ([], [page.as_uri()])


async def post(url, **headers):
    async with (
        aiohttp.ClientSession() as session,
        session.post(
            f"{url.partition('#')[0]}control", json={"inject": "delay:ap1-ap2,ms=1"}, headers=headers
        ) as answer,
    ):
        return answer.status


async def test_controls_take_only_the_page_s_own_requests():
    async with Stripe(Settings(**LIVE)) as stripe:
        url = stripe.dashboard_url
        port = urlsplit(url).port
        assert await post(url) == 403
        assert await post(url, Origin="http://elsewhere.invalid") == 403
        assert await post(url, Origin=f"http://rebound.invalid:{port}", Host=f"rebound.invalid:{port}") == 403
        assert await post(url, Origin=url.rstrip("/")) == 200
        with pytest.raises(InputError, match="choose another --dashboard-port"):
            await report_of(aps=1, dashboard_port=port)
    assert len(stripe.report.faults) == 1


async def test_beyond_loopback_controls_need_the_token():
    async with Stripe(Settings(**LIVE, dashboard_host="0.0.0.0")) as stripe:
        url, token = stripe.dashboard_url.split("#token=")
        statuses = [
            await post(url, Origin=url.rstrip("/"), **{"X-Token": t}) for t in ("", token[:-1], token)
        ]
        assert token not in await asyncio.to_thread(fetch, f"{url}state")
    assert statuses == [403, 403, 200]


@pytest.mark.slow
async def test_a_browser_that_never_reads_holds_nothing_up():
    async with Stripe(Settings(**LIVE, pace=1000)) as stripe:
        with socket.create_connection(("127.0.0.1", urlsplit(stripe.dashboard_url).port)) as stuck:
            stuck.sendall(b"GET /plotly.js HTTP/1.1\r\nHost: localhost\r\n\r\n" * 20)
            start = (await stripe.block()).number
            while (await stripe.block()).number < start + 200:
                pass
    assert stripe.report.blocks.lost == 0


@pytest.mark.slow
async def test_report_rebuilds_the_page_and_exports_figures_and_a_trace(tmp_path):
    every_part = (
        "--precoder",
        "mr",
        "--tau-c",
        50,
        "--tau-d",
        10,
        "--link-gbit",
        25,
        "--speed-kmh",
        30,
        "--modulation",
        "qpsk",
    )
    await command(
        "launch", *SMALL, "--blocks", 30, "--fault", "kill:ap2@5-20", *every_part, "--out", tmp_path
    )
    page = (tmp_path / "report.html").read_bytes()
    (tmp_path / "report.html").unlink()
    assert (await command("report", tmp_path)).status == 0
    assert (tmp_path / "report.html").read_bytes() == page
    written = {str(path.relative_to(tmp_path)) for path in tmp_path.rglob("*.*")}
    nr_figures = {
        f"figures/{name}.{kind}" for name in ("bler", "dmrs-snr", "rate-over-time") for kind in ("png", "pdf")
    }
    of_nr = {"decoded.npz", "nr_ues.csv", "signals/ap*.sigmf-*", *nr_figures}
    assert written == set(RUN_FILES) - {"signals.npz", *of_nr}
    assert {path.read_bytes()[1:4] for path in (tmp_path / "figures").iterdir()} == {b"PNG", b"PDF"}
    spans = [e for e in json.loads((tmp_path / "trace.json").read_text())["traceEvents"] if e["ph"] == "X"]
    assert len([span for span in spans if "block" in span["args"]]) == 30
    assert {"kill:ap2@5-20", "slots 4–40"} <= {span["name"] for span in spans}
    assert all(span["dur"] > 0 for span in spans)
    assert (await command("report", tmp_path / "figures")).status == 2


@pytest.mark.slow
async def test_latency_measures_a_grid(tmp_path):
    outcome = await command("latency", "--aps", "1,4", "--tau-u", "7", "--json", "--out", tmp_path)
    points = [(p["aps"], p["store_and_forward"], p["counted_slots"]) for p in outcome.report["results"]]
    assert points == [(1, False, 7), (4, False, 10), (1, True, 7), (4, True, 28)]
    assert (tmp_path / "latency.png").read_bytes()[1:4] == b"PNG"


@pytest.mark.slow
async def test_a_dragged_ue_changes_its_se(browser):
    places = {"ap_positions": [[0, 0], [100, 0], [200, 0]], "ue_positions": [[100, 150], [20, 40]]}
    bars = "document.getElementById('se')?.data?.find(trace => trace.name == {!r})?.y"
    async with Stripe(Settings(**places, tau_c=60, dashboard_port=0)) as stripe:
        browser.get(stripe.dashboard_url)
        before = browser.until(bars.format("run's mean"))

        def marker(series, number):
            return browser.until(
                "[...document.querySelectorAll('#floor-plan .scatterlayer .trace')]"
                ".find(trace => trace.__data__[0].trace.name == "
                f"'{series}').querySelectorAll('.point')[{number}]"
            )

        drag = ActionChains(browser).click_and_hold(marker("UE", 0)).move_to_element(marker("AP", 2))
        drag.move_by_offset(0, -10).release().perform()
        browser.shows("answer", "Moved from block")
        after = browser.until(bars.format("since the last move"))
        assert after[0] > before[0] + 4
        ues = browser.until(SERIES.format("UE"))
        assert (ues["x"], ues["y"]) == (pytest.approx([200, 20], abs=3), pytest.approx([7, 40], abs=5))

        browser.by_id("place").send_keys("5, nowhere")
        browser.by_id("move").click()
        browser.shows("answer", "a place is two numbers")
        assert browser.errors() == []
    assert stripe.report.check.passed and [move.ue for move in stripe.report.moves] == ["ue1"]


@pytest.mark.slow
async def test_choosing_a_ue_shows_its_aps(browser, tmp_path, blank_pictures):
    def shows_aps_of(report, k):
        places = {node.name: node.position_m[0] for node in report.nodes}
        rings = browser.until(SERIES.format(f"APs of ue{k + 1}"))
        return rings["x"] == [places[ap] for ap in report.clusters.aps[k]]

    def click(ue):
        point = json.dumps({"points": [{"customdata": ue}]})
        browser.execute_script(f"document.getElementById('floor-plan').emit('plotly_click', {point})")

    scene = {"topology": "corridor", "aps": 4, "ues": 42, "clusters": "window:12", "algo": "smr"}
    async with Stripe(Settings(**scene, probe=False, dashboard_port=0, out=tmp_path)) as stripe:
        browser.get(stripe.dashboard_url)
        browser.until(SERIES.format("APs of ue1"))
        click("ue7")
        live = browser.until(SERIES.format("APs of ue7"))["x"]
    browser.get((tmp_path / "report.html").as_uri())
    browser.until(SERIES.format("APs of ue1"))
    click("ue42")  # which is beyond the stored page's menu
    assert shows_aps_of(stripe.report, 41)
    browser.by_id("ue").send_keys("ue7")
    assert shows_aps_of(stripe.report, 6) and live == browser.until(SERIES.format("APs of ue7"))["x"]
    assert 0 < len(live) < 4
