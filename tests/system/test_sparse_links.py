"""Under clusters, a link carries only what is in use, and an AP works on its own UEs."""

import asyncio
import json
from dataclasses import replace

import numpy as np
import pytest

from emulator import InputError, Receiver, Settings, Stripe, audit, launch, sweep
from emulator.plan.algorithms import find_algorithm
from emulator.plan.plan import make_plan
from emulator.studies.monte_carlo.points import make_points
from tests.system.test_in_process import slow, without_the_host

# Six APs and seven UEs. ap1 and ap4 serve nobody, ue7 has no AP, and ue2 has a gap among its APs.
SERVES = np.array(
    [
        [0, 0, 0, 0, 0, 0, 0],
        [0, 1, 0, 1, 0, 0, 0],
        [1, 0, 0, 1, 0, 0, 0],
        [0, 0, 0, 0, 0, 0, 0],
        [1, 1, 0, 0, 0, 1, 0],
        [0, 0, 1, 0, 1, 1, 0],
    ],
    bool,
)
TAU_U = 24
SMALL = Settings(
    aps=6,
    ues=7,
    antennas=2,
    tau_p=4,
    tau_c=4 + TAU_U,
    blocks=2,
    probe=False,
    in_process=True,
    clusters=lambda gains, pilots: SERVES,
)
ROWS = [0, 2, 3, 3, 4, 6]
PAIRS = [0, 4, 7, 7, 14, 22]
OPEN = [0, 2, 2, 2, 1, 0]
SIDE_SYMBOLS = {
    "oslp": [rows**2 for rows in ROWS],
    "rls": [rows**2 for rows in ROWS],
    "nlmmse": [2 * rows**2 + rows for rows in ROWS],
    "oslp-alt": PAIRS,
    "oslp-window": [ues**2 for ues in OPEN],
    "smr": ROWS,
    "local-mmse": [0] * 6,
    "sgd": [0] * 6,
}
TREE = Settings(topology="tree", ues=8, antennas=2, tau_p=4, tau_c=28, blocks=2, probe=False, in_process=True)


class DenseSums(Receiver):
    """The sums of `oslp-alt`, written with no thought of clusters."""

    hermitian = ("M",)

    def start(self):
        return {"M": np.zeros((len(self.p), len(self.p)), complex)}

    def update(self, H_hat, Sigma, side):
        B = np.linalg.solve(Sigma, H_hat).conj().mT
        return None, B, {"M": side["M"] + B @ H_hat}

    def merge(self, sides):
        return [None] * len(sides), {"M": sum(side["M"] for side in sides)}

    def finish(self, side):
        return np.linalg.inv(np.diag(1 / self.p) + side["M"])


class OwnSums(DenseSums):
    works_on = "served"
    batched = True

    def update(self, H_hat, Sigma, side):
        if not (self.serves.all() and len(self.R) == len(self.pilots) == len(self.p) == H_hat.shape[-1]):
            raise ValueError("this AP was given a UE that is not its own")
        if self.ues.tolist() != np.flatnonzero(SERVES[self.ap]).tolist():
            raise ValueError("self.ues does not name them")
        return super().update(H_hat, Sigma, side)


class OwnWindow(Receiver):
    works_on = "window"
    hermitian = ("P",)

    def start(self):
        return {"P": np.diag(self.p)}

    def update(self, H_hat, Sigma, side):
        P = side["P"]
        T = np.linalg.solve(Sigma + H_hat @ P @ H_hat.conj().T, H_hat @ P).conj().T
        A = np.eye(len(P)) - T @ H_hat
        return A, T, {"P": A @ P}


def se(report):
    return [ue.se for ue in report.ues]


def counted(report):
    return [link.a_block for link in report.links if link.blocks]


def formula(report):
    return [(link.table_data_symbols, link.table_side_symbols) for link in report.links if link.blocks]


def expected_counts(algo):
    return [(2 * TAU_U * rows, side) for rows, side in zip(ROWS, SIDE_SYMBOLS[algo], strict=True)]


@pytest.mark.parametrize("algo", SIDE_SYMBOLS)
def test_a_link_carries_what_the_aps_behind_it_have_served(algo):
    report = launch(replace(SMALL, algo=algo))
    assert report.check.passed and report.check.max_error < 1e-11
    assert counted(report) == formula(report) == expected_counts(algo)
    assert report.fronthaul.symbols == max(map(sum, counted(report)))
    assert report.ues[6].se == 0 < min(se(report)[:6])


@pytest.mark.parametrize(
    ("own", "built_in"), [(DenseSums, "oslp-alt"), (OwnSums, "oslp-alt"), (OwnWindow, "oslp-window")]
)
def test_a_users_receiver_gets_the_same_credit(own, built_in):
    report = launch(replace(SMALL, algo=own, blocks=7, window=4))
    assert report.check.passed and counted(report) == expected_counts(built_in)
    np.testing.assert_allclose(se(report), se(launch(replace(SMALL, algo=built_in, blocks=7))), rtol=1e-9)


@pytest.mark.parametrize(
    ("body", "message"),
    [
        ({"works_on": "own"}, 'must be one of "all", "served"'),
        ({"works_on": "window"}, "does not reach finish"),
        (
            {"works_on": "served", "hermitian": (), "start": lambda self: {"M": np.zeros(())}},
            r"\[K\] or \[K, K\]",
        ),
    ],
)
def test_a_scope_that_cannot_hold_is_refused(body, message):
    with pytest.raises(InputError, match=message):
        launch(replace(SMALL, algo=type("Mine", (DenseSums,), body)))


def test_the_window_gives_each_ue_the_lmmse_estimate_from_the_aps_up_to_its_last(tmp_path, blank_pictures):
    launch(replace(SMALL, algo="oslp-window", out=tmp_path, save_signals=True))
    saved = np.load(tmp_path / "signals.npz")
    H_hat, Sigma, y, p = saved["H_hat"][0], saved["Sigma"], saved["y"][0], saved["p"]
    assert H_hat[:, :, 1].any(axis=1).tolist() == [False, True, True, True, True, False]
    for ue, last_ap in enumerate([4, 4, 5, 2, 5, 5]):
        matched = np.linalg.solve(Sigma, H_hat).conj().mT[: last_ap + 1]
        M, s_tilde = (matched @ H_hat[: last_ap + 1]).sum(axis=0), (matched @ y[: last_ap + 1]).sum(axis=0)
        np.testing.assert_allclose(saved["s_hat"][0, ue], np.linalg.solve(np.diag(1 / p) + M, s_tilde)[ue])
    assert audit(tmp_path) == []


@pytest.mark.parametrize("algo", ["oslp-window", "oslp-alt"])
@pytest.mark.parametrize("topology", ["paper", "tree"])
def test_with_every_ue_in_every_cluster_the_estimate_is_centralised_lmmse(
    algo, topology, tmp_path, blank_pictures
):
    def estimate(**more):
        launch(
            replace(
                TREE, topology=topology, blocks=1, out=tmp_path, overwrite=True, save_signals=True, **more
            )
        )
        return np.load(tmp_path / "signals.npz")["s_hat"]

    central = estimate(algo="centralized")
    for clusters in ("strongest:8", None):
        assert abs(estimate(algo=algo, clusters=clusters) - central).max() < 1e-9 * abs(central).max()


@pytest.mark.parametrize("algo", ["oslp-window", "oslp-alt", "oslp", "smr", DenseSums])
@pytest.mark.parametrize(
    ("topology", "faults"), [("tree", []), ("two-stripes", []), ("ring", ["cut:ap9-ap10"])]
)
def test_branches_that_share_ues_are_merged(algo, topology, faults):
    report = launch(
        replace(TREE, algo=algo, topology=topology, faults=faults, clusters="strongest:2", blocks=1)
    )
    assert report.check.passed and report.check.max_error < 1e-10
    if algo is not DenseSums:
        assert counted(report) == formula(report)


@pytest.mark.parametrize(
    ("dead", "open_ues", "lost_ue"),
    [("ap2", [0, 2, 2, 1, 0], None), ("ap5", [0, 2, 2, 0, 0], None), ("ap6", [0, 2, 2, 2, 0], 2)],
)
def test_a_ue_keeps_its_other_aps_when_its_first_or_last_dies(dead, open_ues, lost_ue):
    report = launch(replace(SMALL, algo="oslp-window", faults=[f"kill:{dead}"]))
    assert report.check.passed and report.check.max_error < 1e-11
    sides = {link.src: link.a_block[1] for link in report.links if link.blocks}
    assert [sides[ap] for ap in sorted(sides)] == [ues**2 for ues in open_ues]
    assert [ue for ue in (0, 1, 2, 3, 5) if report.ues[ue].se == 0] == [lost_ue] * (lost_ue is not None)


def test_a_stripe_on_which_nobody_is_served_gives_zeros():
    report = launch(
        replace(
            SMALL, algo="oslp-window", faults=["kill:ap2", "kill:ap3", "kill:ap4", "kill:ap5", "kill:ap6"]
        )
    )
    assert report.check.passed and se(report) == [0] * 7


def test_for_decisions_the_window_sends_each_finished_ues_variance():
    settings = replace(SMALL, algo="oslp-window", modulation="16qam", blocks=6)
    report = launch(settings)
    assert [side for _, side in counted(report)] == [0, 4, 5, 5, 4, 6] and counted(report) == formula(report)
    every_ue = replace(settings, clusters="strongest:7")
    ours, full = launch(every_ue).overall, launch(replace(every_ue, algo="oslp")).overall
    assert ours.ber == full.ber > 0 and ours.gmi == pytest.approx(full.gmi)


@pytest.mark.parametrize("algo", ["oslp-window", "oslp-alt", "oslp", DenseSums])
def test_finite_bits_cost_little_and_change_no_count(algo, tmp_path, blank_pictures):
    exact = launch(replace(SMALL, algo=algo))
    rounded = launch(
        replace(SMALL, algo=algo, wire="bfp14", side_wire="f32", chunk=5, out=tmp_path, save_signals=True)
    )
    assert rounded.check.passed and counted(rounded) == counted(exact)
    assert all(abs(ue.wire_loss_db) < 0.1 for ue in rounded.ues[:6])
    assert audit(tmp_path, algo=None if isinstance(algo, str) else algo) == []


@pytest.mark.parametrize(
    "more",
    [
        {"algo": "oslp-window", "chunk": 10, "faults": ["kill:ap5@0-3"], "link_gbit": 100},
        slow({"algo": "oslp-alt", "wire": "bfp9", "side_wire": "bfp12", "modulation": "qpsk"}),
        slow({"algo": DenseSums}),
    ],
    ids=["window", "sums with finite bits", "own"],
)
def test_real_processes_give_the_figures_and_the_bytes_of_one_process(more):
    settings = replace(SMALL, blocks=8, detect_s=0.3, **more)

    def figures(in_process):
        stored = without_the_host(json.loads(launch(replace(settings, in_process=in_process)).to_json()))
        assert stored["check"]["passed"]
        return stored | {"events": None, "faults": None}

    assert figures(False) == figures(True)


def test_the_clock_counts_only_the_work_on_an_aps_own_ues():
    def macs(algo, **more):
        report = launch(replace(SMALL, algo=algo, link_gbit=100, blocks=1, **more))
        assert not report.timing.uncounted
        return [node.macs for node in report.timing.nodes[:-1]]

    sparse = macs("oslp-alt")
    assert sparse[0] == sparse[3] == 0
    # ap5 and ap6 serve three UEs, and so do as much as an AP of a stripe that has just three.
    assert sparse[4] == sparse[5] == macs("oslp-alt", ues=3, clusters=None)[-1]
    assert macs(OwnSums)[5] < macs(DenseSums)[5] / 2
    assert macs("oslp-window")[5] == macs("oslp", ues=3, clusters=None)[-1]


@pytest.mark.slow
def test_the_counts_follow_a_moved_ue():
    settings = replace(SMALL, algo="oslp-window", clusters="strongest:2", blocks=4, link_gbit=100)

    async def run():
        async with Stripe(replace(settings, in_process=False, blocks=40, window=2)) as stripe:
            await stripe.move("ue1", (0, 0), block=30)
            return await stripe.wait()

    report = asyncio.run(run())
    assert report.check.passed and counted(report) == formula(report) != formula(launch(settings))


@pytest.mark.slow
@pytest.mark.parametrize("more", [{}, {"modulation": "qpsk", "se": "measured"}], ids=["predicted", "sent"])
def test_a_sweep_has_the_se_and_the_load_of_a_launch(more):
    algos = ["oslp-alt", "oslp-window"]
    settings = replace(SMALL, blocks=None, in_process=False, probe=True, **more)
    rows = sweep(settings, {"algo": algos}, drops=1, realizations=3, workers=1).results
    for algo, row in zip(algos, rows, strict=True):
        report = launch(replace(settings, algo=algo, blocks=3, in_process=True, probe=False))
        # A prediction draws realisations of its own.
        assert row.se_mean == pytest.approx(report.overall.se, rel=1e-9 if more else 0.3)
        assert row.symbols == report.fronthaul.symbols


@pytest.mark.slow
def test_only_a_receiver_with_matrices_over_all_ues_at_each_ap_is_refused_at_400_ues(monkeypatch):
    monkeypatch.setattr("emulator.host.memory._free_host_bytes", lambda: 8 << 30)
    large = Settings(topology="corridor", aps=400, ues=400, clusters="window:16")
    assert make_points([large], [*map(find_algorithm, ["oslp-window", "smr", "oslp"])], 1, 1)
    assert make_plan(replace(large, algo="oslp-window", window=2, in_process=True))
    with pytest.raises(InputError, match="one drop's matrices"):
        make_points([large], [find_algorithm("nlmmse")], 1, 1)
