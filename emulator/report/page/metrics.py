"""A view's counters in Prometheus's text format."""

from collections.abc import Iterable, Iterator
from dataclasses import asdict

from prometheus_client import generate_latest
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from emulator.report.view import View

CONTENT_TYPE = "text/plain; version=0.0.4; charset=utf-8"

Rows = Iterable[tuple[list[str], float | None]]


def exposition(view: View) -> bytes:
    """Return the body of /metrics."""
    return generate_latest(_Metrics(view))


def _family(
    kind: type[CounterMetricFamily | GaugeMetricFamily], name: str, text: str, labels: str, rows: Rows
) -> Metric:
    """Return the metric stripe_NAME with these space-separated `labels`.

    A row without a number is left out.
    """
    family = kind(f"stripe_{name}", text, labels=labels.split())
    for values, number in rows:
        if number is not None:
            family.add_metric(values, number)
    return family


class _Metrics(Collector):
    """Gives the Prometheus client a view's metrics."""

    def __init__(self, view: View) -> None:
        self._view = view

    def collect(self) -> Iterator[Metric]:
        """Yield every metric."""
        yield from self._counters()
        yield from self._gauges()

    def _counters(self) -> Iterator[Metric]:
        """Yield the totals of the links, the blocks and the epochs."""
        report, traces = self._view.report, self._view.traces
        links = [([link.src, link.dst], link) for link in report.links]
        for name, text in (
            ("blocks", "Blocks that crossed the link whole."),
            ("data_symbols", "Real data symbols, counted by the receiving end."),
            ("side_symbols", "Real symbols of side information, counted by the receiving end."),
            ("bytes", "Bytes received, headers included."),
            ("messages", "Messages received."),
        ):
            yield _family(
                CounterMetricFamily,
                f"link_{name}",
                text,
                "src dst",
                ((ends, getattr(link, name)) for ends, link in links),
            )
        reasons = [([*ends, why], n) for ends, link in links for why, n in asdict(link.irregular).items()]
        yield _family(
            CounterMetricFamily,
            "link_irregular_messages",
            "Messages not taken as they came.",
            "src dst reason",
            reasons,
        )
        fates = [([fate], n) for fate, n in asdict(report.blocks).items() if fate != "sent"]
        yield _family(CounterMetricFamily, "blocks", "Blocks by their fate.", "status", fates)
        contributed = [([node.name], node.blocks) for node in report.nodes]
        yield _family(
            CounterMetricFamily,
            "node_blocks",
            "Delivered blocks that the node had a part in.",
            "node",
            contributed,
        )
        yield _family(CounterMetricFamily, "epochs", "Routing epochs begun.", "", [([], traces.epoch)])

    def _gauges(self) -> Iterator[Metric]:
        """Yield the nodes' states, the UEs' SE, the powers, the loads and the check's error."""
        report, traces = self._view.report, self._view.traces
        up = [([name], state != "down") for name, state in traces.nodes.items()]
        yield _family(GaugeMetricFamily, "node_up", "1 if the node answers pings.", "node", up)
        se = [([ue.name], ue.se if ue.se_measured is None else ue.se_measured) for ue in report.ues]
        yield _family(
            GaugeMetricFamily, "ue_spectral_efficiency", "Mean over the run, in bit/s/Hz.", "ue", se
        )
        downlink = report.downlink
        se = [([ue.name], ue.se_measured) for ue in downlink.ues] if downlink else []
        yield _family(
            GaugeMetricFamily,
            "ue_downlink_spectral_efficiency",
            "Measured over the run, in bit/s/Hz.",
            "ue",
            se,
        )
        watts = [([ap.name], ap.power_mw and ap.power_mw / 1000) for ap in downlink.aps] if downlink else []
        yield _family(
            GaugeMetricFamily,
            "node_radiated_watts",
            "Mean over the blocks in which it radiated.",
            "node",
            watts,
        )
        timing = report.timing
        loads = [([link.src, link.dst], link.load) for link in timing.links] if timing else []
        yield _family(GaugeMetricFamily, "link_load_ratio", "Busy time over air time.", "src dst", loads)
        loads = [([node.name], node.load) for node in timing.nodes] if timing else []
        yield _family(GaugeMetricFamily, "node_load_ratio", "Busy time over air time.", "node", loads)
        errors = [report.check.max_error, downlink.check.max_error if downlink else None]
        error: Rows = [([], max((x for x in errors if x is not None), default=None))]
        yield _family(
            GaugeMetricFamily, "check_max_error_ratio", "Largest relative error of a block.", "", error
        )
