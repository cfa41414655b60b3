"""A view in Prometheus's text format. The counters are totals, and most gauges show the present."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import asdict

from prometheus_client import generate_latest
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from emulator.report.history import RECENT_BLOCKS, RECENT_SLOTS
from emulator.report.seen_faults import seen_faults
from emulator.report.view import View

CONTENT_TYPE = "text/plain; version=0.0.4; charset=utf-8"

_LOAD = "Busy time over air time, in the worst phase so far."

Rows = Iterable[tuple[Sequence[str], float | None]]


def exposition(view: View) -> bytes:
    """Return the body of /metrics."""
    return generate_latest(_Metrics(view))


class _Metrics(Collector):
    """Gives the Prometheus client a view's metrics."""

    def __init__(self, view: View) -> None:
        self._view = view

    def collect(self) -> Iterator[Metric]:
        """Yield every metric."""
        for metrics in (_link_totals, _link_states, _nodes, _ues, _transport_blocks, _whole_run):
            yield from metrics(self._view)


def _counter(name: str, text: str, labels: str, rows: Rows) -> Metric:
    """Return the counter stripe_NAME_total with these space-separated `labels`."""
    return _filled(CounterMetricFamily(f"stripe_{name}", text, labels=labels.split()), rows)


def _gauge(name: str, text: str, labels: str, rows: Rows) -> Metric:
    """Return the gauge stripe_NAME with these space-separated `labels`."""
    return _filled(GaugeMetricFamily(f"stripe_{name}", text, labels=labels.split()), rows)


def _filled(family: CounterMetricFamily | GaugeMetricFamily, rows: Rows) -> Metric:
    """Return a metric with its rows. One without a number is left out.

    Rows with the same labels are added up, since a ring's link has one for each direction that it has served.
    """
    totals: dict[tuple[str, ...], float] = {}
    for values, number in rows:
        if number is not None:
            totals[tuple(values)] = totals.get(tuple(values), 0) + number
    for values, number in totals.items():
        family.add_metric(values, number)
    return family


def _link_totals(view: View) -> Iterator[Metric]:
    """Yield what has crossed each link since the start."""
    links = [([link.src, link.dst], link) for link in view.report.links]
    for name, text in (
        ("blocks", "Blocks that crossed the link whole."),
        ("data_symbols", "Real data symbols, counted by the receiving end."),
        ("side_symbols", "Real symbols of side information, counted by the receiving end."),
        ("bytes", "Bytes received, headers included. Their rate is the host's, and not a real link's."),
        ("messages", "Messages received."),
    ):
        yield _counter(f"link_{name}", text, "src dst", ((ends, getattr(link, name)) for ends, link in links))
    reasons = [([*ends, why], n) for ends, link in links for why, n in asdict(link.irregular).items()]
    yield _counter("link_irregular_messages", "Messages not taken as they came.", "src dst reason", reasons)
    timing = view.report.timing
    loads: dict[tuple[str, str], float] = {}
    for link in timing.links if timing else ():
        if link.load is not None:
            loads[link.src, link.dst] = max(link.load, loads.get((link.src, link.dst), 0.0))
    yield _gauge("link_load_ratio", _LOAD, "src dst", loads.items())


def _link_states(view: View) -> Iterator[Metric]:
    """Yield whether each link carries now, what it needs for that, and what it has."""
    needs, states = view.needs, view.traces.links
    names = dict.fromkeys([*(f"{link.src}-{link.dst}" for link in view.report.links), *states])
    yield _gauge(
        "link_up",
        "1 if the link carries blocks now.",
        "src dst",
        ((link.split("-"), states.get(link) == "working") for link in names),
    )
    yield _gauge(
        "link_required_bits_per_second",
        "What the link now needs in real time, headers included.",
        "src dst",
        ((link.split("-"), None if (need := needs.of(link)) is None else 1e9 * need) for link in names),
    )
    yield _gauge(
        "link_capacity_bits_per_second",
        "The link's present rate on the virtual clock.",
        "src dst",
        ((link.split("-"), 1e9 * gbit) for link, gbit in needs.capacity_gbit.items()),
    )


def _nodes(view: View) -> Iterator[Metric]:
    """Yield each node's state, its blocks, its power and its load."""
    report, states = view.report, view.traces.nodes
    up = [([name], state != "down") for name, state in states.items()]
    yield _gauge("node_up", "1 if the node answers pings.", "node", up)
    contributing = [([name], state == "working" and view.working_aps > 0) for name, state in states.items()]
    yield _gauge("node_contributing", "1 if the node is on the way of the blocks now.", "node", contributing)
    blocks = [([node.name], node.blocks) for node in report.nodes]
    yield _counter("node_blocks", "Delivered blocks that the node had a part in.", "node", blocks)
    aps = report.downlink.aps if report.downlink else ()
    watts = [([ap.name], ap.power_mw and ap.power_mw / 1000) for ap in aps]
    yield _gauge("node_radiated_watts", "Mean over the blocks in which it radiated.", "node", watts)
    loads = [([node.name], node.load) for node in report.timing.nodes] if report.timing else []
    yield _gauge("node_load_ratio", _LOAD, "node", loads)


def _ues(view: View) -> Iterator[Metric]:
    """Yield each UE's SE in both directions, over the run and over the recent blocks."""
    report, recent = view.report, view.traces.recent_se
    se = [([ue.name], ue.se if ue.se_measured is None else ue.se_measured) for ue in report.ues]
    yield _gauge("ue_spectral_efficiency", "Mean over the run, in bit/s/Hz.", "ue", se)
    se = [([ue.name], ue.se_measured) for ue in report.downlink.ues] if report.downlink else []
    yield _gauge("ue_downlink_spectral_efficiency", "Measured over the run, in bit/s/Hz.", "ue", se)
    names = [[ue.name] for ue in report.ues]
    text = f"Mean over the last {RECENT_BLOCKS} blocks, in bit/s/Hz. A lost block counts as 0."
    uplink, downlink = (recent.uplink, recent.downlink or []) if recent else ([], [])
    yield _gauge("ue_recent_spectral_efficiency", text, "ue", zip(names, uplink, strict=False))
    yield _gauge("ue_recent_downlink_spectral_efficiency", text, "ue", zip(names, downlink, strict=False))


def _transport_blocks(view: View) -> Iterator[Metric]:
    """Yield each UE's transport blocks under NR, over the run and over the recent slots."""
    nr, recent = view.report.nr, view.traces.recent_slots
    if nr is None:
        return
    names = [[ue.name] for ue in nr.ues]

    def by_ue(values: Iterable[float | None], factor: float = 1) -> Rows:
        return zip(names, (value and factor * value for value in values), strict=False)

    sent, wrong = [ue.transport_blocks for ue in nr.ues], [ue.wrong_blocks for ue in nr.ues]
    yield _counter("ue_transport_blocks", "Transport blocks sent.", "ue", by_ue(sent))
    yield _counter("ue_wrong_transport_blocks", "Those that were lost or did not decode.", "ue", by_ue(wrong))
    bler, rates = [ue.bler for ue in nr.ues], [ue.mbit_per_s for ue in nr.ues]
    yield _gauge("ue_block_error_ratio", "The BLER over the run.", "ue", by_ue(bler))
    yield _gauge("ue_decoded_bits_per_second", "Over the air time of the run.", "ue", by_ue(rates, 1e6))
    text = f"Over the last {RECENT_SLOTS} slots. A lost slot counts as wrong."
    recent_bler, recent_rates = (recent.bler, recent.mbit_per_s) if recent else ([], [])
    yield _gauge("ue_recent_block_error_ratio", text, "ue", by_ue(recent_bler))
    yield _gauge("ue_recent_decoded_bits_per_second", text, "ue", by_ue(recent_rates, 1e6))


def _whole_run(view: View) -> Iterator[Metric]:
    """Yield the blocks' fates, the epochs, the faults and the check."""
    report = view.report
    fates = [([fate], getattr(report.blocks, fate)) for fate in ("complete", "degraded", "lost")]
    yield _counter("blocks", "Blocks by their fate.", "status", fates)
    yield _counter("epochs", "Routing epochs begun.", "", [([], view.traces.epoch)])
    faults: dict[tuple[str, str], bool] = {}
    for fault in seen_faults(view):
        faults[fault.kind, fault.target] = fault.is_on or faults.get((fault.kind, fault.target), False)
    text = "1 while an injected fault or a failure from outside is on, and 0 after it."
    yield _gauge("fault_active", text, "kind target", faults.items())
    checks = [report.check, *([report.downlink.check] if report.downlink else [])]
    error = max((check.max_error for check in checks if check.max_error is not None), default=None)
    yield _gauge("check_max_error_ratio", "Largest relative error of a block.", "", [([], error)])
    passed = min((check.passed for check in checks if check.passed is not None), default=None)
    yield _gauge("check_passed", "0 once a block has differed from its reference.", "", [([], passed)])
