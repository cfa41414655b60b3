"""cg, ep and the interface of programs, in one process."""

import itertools

import numpy as np
import pytest
import scipy.sparse.linalg

from emulator import InputError, Integers, Program
from emulator.measure.reference import lmmse, relative_error
from nodes.algorithms.base import ReceiverError
from nodes.modulation import qam
from tests.cases import fading, in_process

SMALL = {"aps": 4, "ues": 3, "tau_c": 15}


def normal_equations(run):
    matched = np.linalg.solve(run.Sigma, run.H_hat).conj().mT
    return (matched @ run.H_hat).sum(axis=0), (matched @ run.y).sum(axis=0)


@pytest.mark.parametrize("iterations", [1, 2, 4])
def test_each_iteration_of_cg_is_scipy_s(iterations):
    run = in_process(
        algo="cg", params={"iterations": iterations}, aps=5, ues=6, tau_c=10, power_mw=[1, 9] * 3
    )
    M, s = normal_equations(run)
    expected = [scipy.sparse.linalg.cg(M + np.diag(1 / run.p), b, rtol=0, maxiter=iterations)[0] for b in s.T]
    assert relative_error(run.s_hat, np.transpose(expected)) < 1e-9


@pytest.mark.parametrize(
    "settings", [{}, {"ues": 1}, {"noise_dbm": -140}, {"wire": "f16", "noise_dbm": -70}, {"wire": "bfp12"}]
)
def test_cg_stays_where_it_has_converged(settings):
    run = in_process(**SMALL | {"aps": 2} | settings, algo="cg", params={"iterations": 250})
    error = relative_error(run.s_hat, lmmse(run.H_hat, run.Sigma, run.p, run.y))
    assert error < (0.05 if "wire" in settings else 1e-9)


def test_no_message_of_cg_has_anything_but_symbols():
    run = in_process(**SMALL, algo="cg", params={"iterations": 2})
    assert {part.shape for *_, message in run.messages for part in message.payload.parts} == {(3, 12)}
    assert len(run.messages) == 5 * 4


@pytest.mark.parametrize("algo", ["cg", "ep"])
def test_a_ue_without_a_path_gets_a_finite_estimate(algo):
    H = fading(0, 4, 3, 2, 3) * [1, 0, 1]
    run = in_process(channels=H, csi="perfect", tau_c=15, algo=algo, modulation="qpsk")
    assert np.abs(run.s_hat[1]).max() < 1e-3 < np.abs(run.s_hat[0]).min()


def test_ep_is_close_to_maximum_likelihood_where_lmmse_is_not():
    """Three UEs with 16-QAM on three antennas: 4,096 hypotheses for each symbol."""
    alphabet, wrong = qam("16qam"), np.zeros(3)
    settings = {"aps": 3, "antennas": 1, "ues": 3, "tau_c": 203, "modulation": "16qam", "csi": "perfect"}
    hypotheses = np.array(list(itertools.product(range(16), repeat=3)), np.uint8).T
    for block in range(16):
        channels = 1.5 * fading(block, 1, 3, 1, 3, spread_db=0)
        ep, linear = (
            in_process(**settings, channels=channels, seed=block, algo=a) for a in ("ep", "oslp-alt")
        )
        heard = ep.H_hat[:, 0] @ (np.sqrt(ep.p)[:, None] * alphabet.points[hypotheses])
        best = hypotheses[:, (np.abs(ep.y[:, 0, :, None] - heard[:, None]) ** 2).sum(axis=0).argmin(axis=1)]
        wrong += [
            np.bitwise_count(x ^ ep.sent.labels).sum() for x in (best, ep.result.labels, linear.result.labels)
        ]
    likeliest, ep, linear = wrong
    assert 20 < likeliest < ep < 2.5 * likeliest
    assert ep < linear / 2


class Summing(Program):
    hermitian = ("M",)
    symbolwise = True

    def inward(self, message):
        B = np.linalg.solve(self.Sigma, self.H_hat).conj().T
        return {"s": message.get("s", 0) + B @ self.y, "M": message.get("M", 0) + B @ self.H_hat}

    def merge(self, messages):
        return {name: sum(message[name] for message in messages) for name in messages[0]}

    def cpu(self, message):
        P = np.linalg.inv(np.diag(1 / self.p) + message["M"])
        return P @ message["s"], (P @ message["M"]).diagonal().real


@pytest.mark.parametrize("more", [{}, {"chunk": 5}, {"wire": "bfp7", "side_wire": "f32", "chunk": 5}])
def test_a_receiver_is_a_program_of_one_pass(more):
    settings = {"topology": "tree", "aps": 7, "ues": 3, "tau_c": 15, "modulation": "16qam"} | more
    program, receiver = (in_process(**settings, algo=algo) for algo in (Summing, "oslp-alt"))
    assert relative_error(program.s_hat, receiver.s_hat) < 1e-9
    assert (program.result.labels == receiver.result.labels).all()
    sizes = [
        [
            (*link, m.payload.data_symbols, m.payload.side_symbols, len(m.payload.data))
            for *link, m in run.messages
        ]
        for run in (program, receiver)
    ]
    assert sizes[0] == sizes[1]


def test_nodes_in_one_process_share_nothing_and_each_knows_only_its_own():
    class Spying(Program):
        def __init__(self, p, aps):
            super().__init__(p, aps)
            self.notes = []

        def inward(self, message):
            self.notes.append(self.ap)
            self.H_hat *= 0
            self.y *= 0
            return {"seen": np.array(message.get("seen", 0.0) + len(self.notes))}

        def cpu(self, message):
            known = [name for name in ("H_hat", "Sigma", "y", "ap") if hasattr(self, name)]
            return np.full((3, 12), message["seen"] + len(self.notes) + len(known))

    run = in_process(**SMALL, algo=Spying, csi="perfect")
    assert (run.s_hat == 4).all() and run.y.all() and run.H_hat.all()


def test_an_ap_may_change_an_outward_message_and_an_empty_one_is_no_loss():
    class Counting(Program):
        def inward(self, message):
            return {"far": message.get("far", self.hops)} if self.round else {}

        def outward(self, message):
            self.hops = Integers(message["hops"].values + 1, 3, signed=False)
            return {"hops": self.hops}

        def cpu(self, message):
            return np.full((3, 12), message["far"].values) if self.round else {"hops": Integers(0, 1)}

    run = in_process(**SMALL, algo=Counting)
    assert (run.s_hat == 4).all() and run.result.rounds == 1


def broken(sends=None, ends=None, **declared):
    class Broken(Program):
        def inward(self, message):
            return sends(self, message) if sends else {}

        def cpu(self, message):
            return ends(self) if ends else np.ones((3, 12))

    return type("Broken", (Broken,), declared)


def passing_on(self, message):
    return message


@pytest.mark.parametrize(
    ("kind", "words"),
    [
        (broken(lambda *_: None), "ap1: Broken.inward in pass 1: it must return a message"),
        (broken(lambda _, m: {"x": m["x"]}), "KeyError: 'x' .*at the far end the message is empty"),
        (broken(lambda *_: {"x": np.arange(3)}), "'x' holds integers; state their width"),
        (broken(lambda *_: {"x": [np.nan]}), "'x' holds NaN"),
        (broken(lambda *_: {"x": "text"}), "'x' must be an array of numbers, not str"),
        (broken(lambda *_: {"x": np.zeros(0)}), "it must have entries"),
        (broken(lambda *_: {"x": Integers([8], 4)}), "holds 8, and 4 signed bits reach from -8 to 7"),
        (broken(lambda *_: {"x": Integers([1 - 9j], 4)}), "holds -9"),
        (broken(lambda *_: {"x": Integers([-1], 4, signed=False)}), "4 unsigned bits reach from 0 to 15"),
        (broken(lambda *_: {"x": Integers([0.5], 4)}), "holds fractions"),
        (broken(lambda *_: {"x": Integers([0], 33)}), "from 1 to 32 bits, not 33"),
        (broken(lambda *_: {str(n): 0.0 for n in range(33)}), "33 arrays, above the limit of 32"),
        (broken(lambda *_: {"x": np.zeros(9_000_000)}), "72,000,000 bytes, above the limit"),
        (broken(lambda *_: {"M": np.tri(2)}, hermitian=("M",)), "is not Hermitian"),
        (broken(lambda *_: {"x": np.ones(3)}, symbolwise=True), "list it in `side`"),
        (broken(ends=lambda _: None), "cpu: Broken.cpu after pass 1: it must return the estimate"),
        (broken(ends=lambda _: np.ones((12, 3))), r"must be \(3, 12\), K×τu"),
        (broken(ends=lambda _: (np.ones((3, 12)), np.ones(2))), "the gain has shape"),
        (broken(ends=lambda self: self.H_hat), "only an AP has that"),
        (broken(ends=lambda _: {}), "has no outward"),
        (
            broken(ends=lambda _: {}, outward=passing_on, most_rounds=3),
            "after pass 7: it has not stopped after 3",
        ),
        (
            broken(ends=lambda _: {}, outward=lambda *_: 1 / 0),
            "ap4: Broken.outward in pass 2 raised ZeroDivision",
        ),
        (broken(prepare=lambda self: self.y), r"prepare\(\) has no samples yet"),
    ],
)
def test_a_breach_names_the_node_the_method_and_the_pass(kind, words):
    with pytest.raises(ReceiverError, match=words):
        in_process(**SMALL, algo=kind)


def test_side_information_of_a_symbolwise_program_may_not_follow_the_symbols():
    kind = broken(lambda self, _: {"peak": abs(self.y).max()}, symbolwise=True, side=("peak",))
    with pytest.raises(ReceiverError, match="depends on the symbols"):
        in_process(**SMALL, algo=kind, chunk=5)


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"algo": "ep"}, "add --modulation"),
        ({"algo": "cg", "params": {"iterations": 0}}, "iterations must be from 1"),
        ({"algo": "ep", "modulation": "qpsk", "params": {"damping": 1}}, "below 1"),
        ({"algo": "cg", "tau_c": 5}, "takes 3 data symbols"),
        ({"algo": broken(), "chunk": 4}, "symbolwise = True"),
        ({"algo": broken(), "topology": "tree", "aps": 8}, r"give it a merge\(\)"),
        ({"algo": broken(round=3)}, "the emulator sets Broken.round"),
        ({"algo": type("Half", (Program,), {"inward": passing_on})}, r"must define cpu\(self, message\)"),
        ({"algo": "oslp", "faults": ["drop:ap2-ap1"]}, "this run has no outward pass"),
    ],
)
def test_what_cannot_run_is_refused_before_it_starts(settings, words):
    with pytest.raises(InputError, match=words):
        in_process(**SMALL | settings)


class Tallying(Program):
    """It changes in place what __init__ made."""

    def __init__(self, p, aps):
        super().__init__(p, aps)
        self.total, self.seen = np.zeros(1), {"calls": []}

    def inward(self, message):
        self.total += 1
        self.seen["calls"].append(1)
        return {"x": np.full((3, 12), self.total[0] + len(self.seen["calls"]), complex)}

    def cpu(self, message):
        return message["x"]


def test_no_block_sees_what_a_program_did_in_the_one_before():
    run = in_process(**SMALL, algo=Tallying)
    assert (run.s_hat == 2).all() and (run.again() == 2).all()
