"""A SimPy model of a stripe on hardware, which shares no code with the virtual clock. Times are in µs.

It takes the wiring and the headers' mean size from a report, and has its own counts by hand.
"""

import math
from collections import defaultdict
from types import SimpleNamespace

import simpy


def by_hand(algo, N, K, inputs, turn=0):
    """An AP's multiply-adds: once a block and for each symbol, alone and after its input has come."""
    solve = N**3 / 3 + N * N * K
    if algo == "oslp":
        gain = N * K * K + N * N * K + N * N + solve + (N + 2) / 4  # with the test for a strong UE
        covariance = 3 * N * K * K + N * N * K + N * K + 4 * K * K  # Joseph's form, and the Hermitian part
        return (0, gain + covariance, 0, 2 * N * K + N + K) if inputs else (gain + covariance, 0, N * K, 0)
    if algo == "oslp-alt":
        once = (solve + N * K * K, inputs * K * K) if inputs else (solve + N * K * K + K * K, 0)
        return (*once, N * K, inputs * K)
    joining = (inputs + (inputs > 1)) * K  # a sum of several begins at 0
    return (0, 0, 2 * N * K, joining) if turn else (solve, 0, N * K, joining)


def cpu_by_hand(algo, K, inputs, turn, last):
    """Once a pass, and for each symbol."""
    if algo == "oslp":
        return 0, 0
    if algo == "oslp-alt":
        return inputs * K * K + K**3, inputs * K * K + (inputs - 1) * K
    joining, dividing = inputs * K * (inputs > 1), 4 + 1 / 4  # `ratio` looks for a zero first
    step = 6 * K + 1 / 4 + dividing if turn else 0
    turning = 0 if last else (5 * K + dividing if turn else 0) + 2 * K + 3 + dividing
    return 3 * K * bool(turn), joining + step + turning


def simulate(report, cables_m, slow=None):
    """Each block's first estimate after its pilots and last after its samples, and each resource's load.

    `slow` gives a link's rate in Gbit/s and its extra delay, where they are not the run's.
    """
    c, env = report.config, simpy.Environment()
    N, K, sample = c.antennas, c.ues, 1 / c.bandwidth_mhz
    sizes = [min(c.chunk, c.tau_u - at) for at in range(0, c.tau_u, c.chunk)]
    rounds, side = (c.params["iterations"], 0) if c.algo == "cg" else (0, 8 * K * K)
    links = {(k.src, k.dst): k for k in report.links if k.messages}
    nearer = {src: dst for (src, dst), link in links.items() if link.direction == "inward"}
    further = {node: [ap for ap in nearer if nearer[ap] == node] for node in (*nearer, "cpu")}
    processors = {node: simpy.PreemptiveResource(env) for node in further}
    wires = {link: simpy.Resource(env) for link in links}
    busy, events, times = defaultdict(float), defaultdict(env.event), defaultdict(list)

    def compute(node, macs, urgency):
        left = macs / 1e3 / (c.cpu_gmacs if node == "cpu" else c.ap_gmacs)
        busy[node] += left
        while left > 0:
            with processors[node].request(priority=urgency) as request:
                began = None
                try:
                    yield request
                    began = env.now
                    yield env.timeout(left)
                    left = 0
                except simpy.Interrupt:
                    left -= 0 if began is None else env.now - began

    def send(link, key, size):
        counted, (gbit, delay) = links[link], (slow or {}).get("-".join(link), (c.link_gbit, 0))
        header = (counted.bytes - 8 * (counted.data_symbols + counted.side_symbols)) / counted.messages
        duration = 8 * (size + header) / gbit / 1e3
        busy["-".join(link)] += duration
        with wires[link].request() as request:
            yield request
            yield env.timeout(duration)
        yield env.timeout(c.hop_ns / 1e3 + cables_m[frozenset(link)] * 5e-3 + delay)
        events[link, *key].succeed()

    def until(time):
        return env.timeout(max(0, time - env.now))

    def pilots(block):
        return (block * c.tau_c + c.tau_p) * sample

    def alone(ap, block, turn):
        once, _, each, _ = by_hand(c.algo, N, K, len(further[ap]), turn)
        if not turn:
            yield until(pilots(block))
            yield from compute(ap, once + K * N * (c.tau_p + N), (block, -1))
        for at, size in enumerate(sizes):
            if turn:
                yield events[(nearer[ap], ap), block, turn, at]
                for source in further[ap]:
                    env.process(send((ap, source), (block, turn, at), 16 * K * size))
            else:
                yield until(pilots(block) + sum(sizes[: at + 1]) * sample)
            yield from compute(ap, each * size, (block, turn, at))
            events[ap, block, turn, at].succeed()

    def inward(ap, block, turn):
        _, once, _, each = by_hand(c.algo, N, K, len(further[ap]), turn)
        for at, size in enumerate(sizes):
            yield env.all_of([events[key, block, turn, at] for key in (ap, *((x, ap) for x in further[ap]))])
            yield from compute(ap, once * (not at) + each * size, (block, turn, at))
            env.process(send((ap, nearer[ap]), (block, turn, at), 16 * K * size + side * (not at)))

    def cpu(block):
        for turn in range(rounds + 1):
            once, each = cpu_by_hand(c.algo, K, len(further["cpu"]), turn, turn == rounds)
            for at, size in enumerate(sizes):
                yield env.all_of([events[(ap, "cpu"), block, turn, at] for ap in further["cpu"]])
                if not rounds:
                    yield from compute("cpu", once * (not at) + each * size, (block, turn, at))
                    times[block].append(env.now)
            if rounds:
                yield from compute("cpu", once + each * c.tau_u, (block, turn))
                times[block] = [env.now]
            for at, size in enumerate(sizes * (turn < rounds)):
                for ap in further["cpu"]:
                    env.process(send(("cpu", ap), (block, turn + 1, at), 16 * K * size))

    for block in range(c.blocks):
        env.process(cpu(block))
        for ap in nearer:
            for turn in range(rounds + 1):
                env.process(alone(ap, block, turn))
                env.process(inward(ap, block, turn))
    env.run()
    return SimpleNamespace(
        first_us=times[0][0] - pilots(0),
        tails_us=[times[block][-1] - (block + 1) * c.tau_c * sample for block in range(c.blocks)],
        loads={name: total / (c.blocks * c.tau_c * sample) for name, total in busy.items()},
    )


def straight_cables(report):
    places = {node.name: node.position_m for node in report.nodes}
    return {
        frozenset((node.name, node.next)): math.dist(places[node.name][:size], places[node.next][:size])
        for node in report.nodes
        if node.next
        for size in [len(places[node.next])]
    }
