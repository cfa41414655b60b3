import re

import numpy as np
import pytest

from emulator.theory.propositions import replay
from nodes.algorithms.base import Receiver, ReceiverError
from nodes.algorithms.catalogue import instantiate, traits_of
from nodes.algorithms.plugin import load_class
from nodes.algorithms.traits import needs_single_chain
from tests.cases import chain, problem

TEMPLATE = """import numpy as np
from emulator import Receiver
class Mine(Receiver):
    hermitian = ("M",)
    def start(self):
        return {{"M": np.eye(len(self.p)), "g": np.zeros(len(self.p))}}
    def update(self, H_hat, Sigma, side):
        B = H_hat.conj().T
        {line}
        return None, B, side
"""


def receiver_with(tmp_path, line):
    path = tmp_path / "mine.py"
    path.write_text(TEMPLATE.format(line=line))
    case = problem(0, 1, 2, 3)
    return instantiate(load_class(f"{path}:Mine").kind, case.p, 1, {}), case


@pytest.mark.parametrize(
    ("line", "complaint"),
    [
        ("return None, H_hat, side", "B has shape (2, 3), but must be (3, 2)"),
        ("return np.eye(2), B, side", "A has shape (2, 2)"),
        ("return None, None, side", "B is None"),
        ("return None, B * np.nan, side", "B holds NaN"),
        ("return None, 'B', side", "must be an array of numbers"),
        ("return B, side", "must return (A, B, side)"),
        ("return None, B, {}", "start()'s keys ['M', 'g']"),
        ("return None, B, side | {'g': B[:, 0]}", "is complex, but start() made it real"),
        ("return None, B, side | {'M': np.tri(3)}", "is not Hermitian"),
        ("B = 1 / 0", "raised ZeroDivisionError"),
        ("np.linalg.inv(B)", "raised LinAlgError"),
        ("raise SystemExit(0)", "raised SystemExit"),
    ],
)
def test_a_breach_names_the_users_line(tmp_path, line, complaint):
    receiver, case = receiver_with(tmp_path, line)
    with pytest.raises(ReceiverError, match=re.escape(complaint)) as caught:
        receiver.update(case.H_hat[0], case.Sigma[0], receiver.start())
    assert f"mine.py, line 9: {line})" in str(caught.value)


def test_arithmetic_in_place_harms_nobody(tmp_path):
    receiver, case = receiver_with(tmp_path, "Sigma *= 0; side['g'] += 1")
    Sigma, side = case.Sigma[0].copy(), receiver.start()
    *_, sent = receiver.update(case.H_hat[0], case.Sigma[0], side)
    np.testing.assert_array_equal(case.Sigma[0], Sigma)
    assert (side["g"].tolist(), sent["g"].tolist()) == ([0, 0, 0], [1, 1, 1])
    assert needs_single_chain in traits_of(receiver).preconditions


@pytest.mark.parametrize(
    ("source", "complaint"),
    [
        (
            "from emulator import *\nlaunch(Settings(algo=__file__ + ':Mine'))",
            "must not launch when it is imported",
        ),
        ("def broken(:", "SyntaxError"),
        ("import no_such_module", "line 1: import no_such_module"),
        ("class Mine: pass", "no subclass of Receiver"),
        ("from emulator import Receiver\nclass Other(Receiver): pass", "has no class Mine; it has Other"),
        ("from emulator import Receiver\nclass Mine(Receiver): pass", "must define update"),
    ],
)
def test_a_file_that_cannot_serve_says_why(tmp_path, source, complaint):
    (tmp_path / "mine.py").write_text(source)
    with pytest.raises(ReceiverError, match=complaint):
        load_class(f"{tmp_path}/mine.py:Mine")


class Scaled(Receiver):
    def start(self):
        return {"gain": np.zeros(len(self.p))}

    def update(self, H_hat, Sigma, side):
        return None, self.returned(H_hat.conj().T), {"gain": side["gain"] + np.sum(abs(H_hat) ** 2, axis=0)}

    def finish(self, side):
        return self.returned(np.diag(1 / side["gain"]))

    def returned(self, matrix):
        return matrix


class Thrifty(Scaled):
    def returned(self, matrix):
        kept = vars(self).setdefault(f"kept{matrix.shape}", matrix)
        kept[...] = matrix
        return kept


def test_a_receiver_may_fill_the_same_arrays_in_every_call():
    case = problem(0, 4, 2, 3)
    plain, thrifty = (
        replay(instantiate(kind, case.p, case.L, {}), chain(case.L), case.H_hat, case.Sigma)
        for kind in (Scaled, Thrifty)
    )
    np.testing.assert_array_equal(thrifty.stages()[1].F, plain.stages()[1].F)
    np.testing.assert_array_equal(thrifty.matrix(), plain.matrix())
    for aps, F in enumerate(plain.stages()[1].F[:-1], 1):
        H = np.vstack(case.H_hat[:aps])
        np.testing.assert_allclose(F, H.conj().T @ H / np.sum(abs(H) ** 2, axis=0)[:, None], atol=1e-12)
