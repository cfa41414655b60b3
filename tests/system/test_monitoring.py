"""The files of the Compose profile `monitoring`, with a real stripe and a real Prometheus."""

import asyncio
import json
import os
import re
import shutil
import signal
import subprocess
from contextlib import asynccontextmanager
from urllib.parse import urlsplit

import pytest
import yaml
from grafana_foundation_sdk.cog.encoder import JSONEncoder
from grafana_foundation_sdk.cog.plugins import register_default_plugins
from grafana_foundation_sdk.models.dashboard import Dashboard

from emulator import Settings, Stripe
from emulator.deploy.compose import compose_file
from emulator.deploy.deployment import Deployment
from tests.cases import ROOT
from tests.command import fetch, line_with, started
from tests.prometheus import alerts_firing, query

FILES = ROOT / "emulator" / "deploy" / "monitoring"
DASHBOARD = json.loads((FILES / "grafana/dashboards/links.json").read_text())
RULES = yaml.safe_load((FILES / "prometheus/alerts.yml").read_text())["groups"][0]["rules"]

needs_prometheus = pytest.mark.skipif(
    not (shutil.which("prometheus") and shutil.which("promtool")), reason="needs Prometheus"
)


def promtool(*arguments, text=""):
    return subprocess.run(["promtool", *arguments], input=text, text=True, capture_output=True, timeout=60)


@asynccontextmanager
async def prometheus(folder, target):
    """Prometheus with the shipped files, but for the harness's address. It gives its own address."""
    shutil.copytree(FILES / "prometheus", folder, dirs_exist_ok=True)
    config = folder / "prometheus.yml"
    config.write_text(config.read_text().replace("harness:8050", target))
    flags = (f"--config.file={config}", "--storage.tsdb.path=data", "--web.listen-address=127.0.0.1:0")
    async with started(*flags, program="prometheus", cwd=folder) as process:
        log = ""
        while not ("Listening on" in log and "ready to receive" in log):  # in either order
            log += await line_with(process.stderr, "\n")
        yield re.search(r"Listening on.*address=(\S+)", log)[1]


@pytest.mark.slow
@needs_prometheus
async def test_every_query_and_rule_runs_on_a_stripe_that_is_broken_from_outside(tmp_path):
    settings = Settings(aps=6, ues=3, tau_c=60, link_gbit=100, probe=False, dashboard_port=0)
    async with Stripe(settings) as stripe, asyncio.timeout(200):
        url = stripe.dashboard_url
        async with prometheus(tmp_path, urlsplit(url).netloc) as address:

            async def values(expression):
                return await asyncio.to_thread(query, address, expression)

            async def until(expression):
                while not await values(expression):
                    await stripe.block()

            await until("stripe_link_required_bits_per_second")
            symbols = await values("stripe_link_data_symbols_total / stripe_link_blocks_total > 0")
            assert {value for _, value in symbols} == {2 * 3 * 57}
            assert await values("ALERTS") == []

            os.kill(stripe.pids["ap3"], signal.SIGKILL)
            os.kill(stripe.pids["ap5"], signal.SIGSTOP)
            for fault in ("cut:ap1-ap2", "duplicate:ap6-cpu", "rate:ap4-ap5,mbit=10000"):
                await stripe.inject(fault)
            expected = {
                f"Stripe{name}"
                for name in ("NodeDown", "LinkCut", "ApsCutOff", "LinkOverloaded", "LinkErrors", "BlocksLost")
            }
            while not (firing := await asyncio.to_thread(alerts_firing, address)) >= expected:
                await stripe.block()
            assert firing - expected <= {"StripeUeStarved"}
            await until('stripe_link_up{src="ap4",dst="ap6"} == 1')
            active = await values("stripe_fault_active == 1")
            assert {f"{labels['kind']}:{labels['target']}" for labels, _ in active} == {
                *("kill:ap3", "freeze:ap5", "cut:ap1-ap2", "duplicate:ap6-cpu", "rate:ap4-ap5")
            }
            assert await values("min(stripe_link_capacity_bits_per_second)") == [({}, 10e9)]

            for target in (target for panel in DASHBOARD["panels"] for target in panel["targets"]):
                results = await values(target["expr"])
                named = set(re.findall(r"{{(\w+)}}", target["legendFormat"]))
                assert results and all(labels.keys() >= named for labels, _ in results), target
            for name in {name for rule in RULES for name in re.findall(r"stripe_\w+", rule["expr"])}:
                assert await values(name), name
            groups = json.loads(await asyncio.to_thread(fetch, f"http://{address}/api/v1/rules"))["data"]
            assert [rule["health"] for rule in groups["groups"][0]["rules"]] == ["ok"] * len(RULES)

        linted = promtool("check", "metrics", text=await asyncio.to_thread(fetch, f"{url}metrics"))
        # Prometheus prefers bytes, and links are rated in bits.
        assert [line for line in linted.stderr.splitlines() if 'instead of "bits"' not in line] == []
        state = json.loads(await asyncio.to_thread(fetch, f"{url}state"))
        assert {"kill:ap3 (outside)", "freeze:ap5 (outside)"} < set(state["faults"])
        await stripe.heal("ap5")
        await stripe.event("rejoined", "ap5")
        healed = 'stripe_fault_active{kind="freeze",target="ap5"} 0'
        while healed not in await asyncio.to_thread(fetch, f"{url}metrics"):
            await stripe.block()


BEFORE_AND_AFTER = [
    ("NodeDown", {'stripe_node_up{node="ap1"}': "1x5 0x5"}),
    ("LinkCut", {'stripe_fault_active{kind="cut"}': "0x5 1x5", 'stripe_fault_active{kind="drop"}': "1x11"}),
    ("ApsCutOff", {'stripe_node_contributing{node="ap1"}': "1x5 0x5", 'stripe_node_up{node="ap1"}': "1x11"}),
    (
        "LinkOverloaded",
        {
            "stripe_link_required_bits_per_second": "25x5 26x5",
            "stripe_link_capacity_bits_per_second": "25x11",
        },
    ),
    (
        "LinkErrors",
        {
            'stripe_link_irregular_messages_total{reason="lost"}': "3x5 4+1x5",
            'stripe_link_irregular_messages_total{reason="stale"}': "0+1x11",
        },
    ),
    ("BlocksLost", {'stripe_blocks_total{status="lost"}': "3x5 4+1x5"}),
    ("Outage", {'stripe_node_contributing{node="cpu"}': "1x5 0x5"}),
    ("Outage", {'stripe_blocks_total{status="complete"}': "0+50x5 250x5"}),
    ("UeStarved", {"stripe_ue_recent_spectral_efficiency": "1x5 0.9x5"}),
    ("CheckFailed", {"stripe_check_passed": "1x5 0x5"}),
    ("HarnessDown", {'up{job="stripe"}': "1x5 0x5"}),
]
"""For each alert, series with a sample every 10 s that are sound for a minute and then are not."""


@needs_prometheus
def test_each_rule_is_silent_until_its_own_trouble_begins(tmp_path):
    assert {f"Stripe{name}" for name, _ in BEFORE_AND_AFTER} == {rule["alert"] for rule in RULES}
    firing = 'count by (alertname) (ALERTS{alertstate="firing"})'
    tests = [
        {
            "interval": "10s",
            "input_series": [{"series": series, "values": values} for series, values in inputs.items()],
            "promql_expr_test": [
                {"expr": firing, "eval_time": "50s", "exp_samples": []},
                {
                    "expr": firing,
                    "eval_time": "110s",
                    "exp_samples": [{"labels": f'{{alertname="Stripe{name}"}}', "value": 1}],
                },
            ],
        }
        for name, inputs in BEFORE_AND_AFTER
    ]
    rules = str(FILES / "prometheus/alerts.yml")
    cases = {"rule_files": [rules], "evaluation_interval": "10s", "tests": tests}
    (tmp_path / "cases.yml").write_text(yaml.safe_dump(cases))
    done = promtool("test", "rules", str(tmp_path / "cases.yml"))
    assert done.returncode == 0, done.stdout + done.stderr


def lost_keys(written, read, path=""):
    """The paths in a JSON document whose values are missing or different after it has been read."""
    if isinstance(written, dict):
        return [
            lost
            for key in written
            for lost in lost_keys(written[key], (read or {}).get(key), f"{path}.{key}")
        ]
    if isinstance(written, list) and read:
        return [lost for pair in zip(written, read, strict=True) for lost in lost_keys(*pair, path)]
    return [] if written == read else [path]


def test_grafana_s_own_model_knows_every_key_of_the_dashboard():
    def through_the_model(dashboard):
        return json.loads(JSONEncoder().encode(Dashboard.from_json(dashboard)))

    register_default_plugins()
    misspelt = DASHBOARD | {"panels": [DASHBOARD["panels"][0] | {"titel": "x"}]}
    assert lost_keys(misspelt, through_the_model(misspelt)) == [".panels.titel"]
    assert lost_keys(DASHBOARD, through_the_model(DASHBOARD)) == []
    boxes = [panel["gridPos"] for panel in DASHBOARD["panels"]]
    cells = [(b["x"] + x, b["y"] + y) for b in boxes for x in range(b["w"]) for y in range(b["h"])]
    assert len(set(cells)) == len(cells) and max(cells)[0] == 23


@pytest.mark.parametrize("image", [None, "mine"])
def test_a_compose_file_anywhere_mounts_files_that_refer_to_each_other(tmp_path, image):
    deployment = Deployment(False, tmp_path, tmp_path if image else ROOT, image, None)
    services = yaml.safe_load(compose_file(Settings(aps=2), deployment))["services"]
    assert [name for name, service in services.items() if "profiles" in service] == ["prometheus", "grafana"]

    def inside(service, path):
        [mount] = [m for m in services[service]["volumes"] if "target" in m and path.startswith(m["target"])]
        return yaml.safe_load((tmp_path / (mount["source"] + path.removeprefix(mount["target"]))).read_text())

    def container_address(service):
        return f"{service}:{services[service]['ports'][0].rpartition(':')[2]}"

    config = inside("prometheus", services["prometheus"]["command"][0].partition("=")[2])
    assert config["scrape_configs"][0]["static_configs"] == [{"targets": [container_address("harness")]}]
    [source] = inside("grafana", "/etc/grafana/provisioning/datasources/prometheus.yml")["datasources"]
    assert source["url"] == f"http://{container_address('prometheus')}"
    [provider] = inside("grafana", "/etc/grafana/provisioning/dashboards/provider.yml")["providers"]
    home = services["grafana"]["environment"]["GF_DASHBOARDS_DEFAULT_HOME_DASHBOARD_PATH"]
    assert home.startswith(provider["options"]["path"])
    assert {panel["datasource"]["uid"] for panel in inside("grafana", home)["panels"]} == {source["uid"]}
