"""The record of each algorithm, the slots, and the one test of `batched`."""

import msgpack
import numpy as np
import pytest

from emulator import InputError, Precoder, Program, Receiver, Settings
from emulator.measure.table import LinkFormulas
from emulator.plan.algorithms import find_algorithm
from emulator.plan.briefing import briefing
from emulator.plan.plan import make_plan
from nodes.algorithms.base import ReceiverError
from nodes.algorithms.builtin.cg import Cg
from nodes.algorithms.builtin.oslp import Oslp
from nodes.algorithms.catalogue import CATALOGUE, SLOTS, instantiate, slot_of, traits_of
from nodes.algorithms.guard import tested_batch as run_tested_batch
from nodes.algorithms.traits import needs_qam
from nodes.process.options import parse_options
from nodes.transport.messages import NOTICES, Hello, PlugIn

P = np.ones(3)
SMALL = {"aps": 4, "antennas": 2, "ues": 3, "tau_c": 23}


@pytest.mark.parametrize("entry", CATALOGUE, ids=lambda entry: entry.kind.__name__)
def test_a_built_in_algorithm_has_one_record_as_a_class_and_as_an_instance(entry):
    slot = slot_of(entry.kind)
    algorithm = find_algorithm(entry.name, slot.setting)
    assert (algorithm.kind, algorithm.slot) == (entry.kind, slot)
    with_parameters = instantiate(entry.kind, P, 4, algorithm.all_params)
    assert traits_of(algorithm.instance(P, 4)) == traits_of(with_parameters) == algorithm.traits
    assert algorithm.traits.built_in and algorithm.traits.closed_form is entry.closed_form


def test_a_users_subclass_of_a_built_in_has_neither_its_closed_form_nor_its_table_entry():
    class MyOslp(Oslp):
        pass

    class MyCg(Cg):
        pass

    for traits in (traits_of(MyOslp), traits_of(instantiate(MyOslp, P, 4, {}))):
        assert traits.linear and traits.closed_form is None
        assert not (traits.built_in or traits.batched or traits.equals_lmmse)
    plan = make_plan(Settings(**SMALL, algo=MyOslp))
    assert LinkFormulas(plan, {}).symbols(plan.scenario.network, 0, outward=False) == (120, None)
    tuned = make_plan(Settings(**SMALL, algo=MyCg, params={"iterations": 2}))
    assert not traits_of(tuned.receiver).built_in
    assert LinkFormulas(tuned, {}).symbols(tuned.scenario.network, 0, outward=True) == (None, None)


class LateProgram(Program):
    def __init__(self, p, aps):
        super().__init__(p, aps)
        self.symbolwise = self.needs_qam = True

    def inward(self, message):
        return {"y": self.y}

    def cpu(self, message):
        return np.ones((3, 20))


class LateReceiver(Receiver):
    def __init__(self, p, aps):
        super().__init__(p, aps)
        self.batched = True

    def update(self, H_hat, Sigma, side):
        return None, H_hat.conj().mT, side


def test_what_an_init_declares_counts():
    traits = traits_of(instantiate(LateProgram, P, 4, {}))
    assert traits.pipelined and needs_qam in traits.preconditions
    assert traits_of(instantiate(LateReceiver, P, 4, {})).batched
    assert make_plan(Settings(**SMALL, algo=LateProgram, modulation="qpsk", chunk=5)).chunk == 5
    with pytest.raises(InputError, match="decides on QAM symbols"):
        make_plan(Settings(**SMALL, algo=LateProgram))


class Transposed(Precoder):
    def precode(self, H_hat, Sigma, known):
        return H_hat.T, None


def test_a_precoder_s_breach_names_the_users_line():
    precoder = instantiate(Transposed, P, 4, {})
    with pytest.raises(ReceiverError, match=r"test_catalogue.py, line \d+: return H_hat.T, None\)"):
        precoder.precode(np.ones((2, 3)), np.eye(2), {})


def test_a_node_is_told_of_each_slot_but_not_of_a_users_class():
    plan = make_plan(Settings(**SMALL, algo="cg", params={"iterations": 2}, precoder=Transposed))
    assert briefing(plan, 0).plug_ins == (
        PlugIn("algo", "cg", '{"iterations": 2}'),
        PlugIn("precoder", None, "{}"),
    )


@pytest.mark.parametrize("slot", SLOTS.values(), ids=list(SLOTS))
def test_each_slot_has_a_flag_of_the_node_and_a_place_in_its_greeting(slot):
    options = parse_options(["ap1", "--harness", "127.0.0.1", slot.flag, "mine.py:Mine"])
    assert options.class_specs == ("mine.py:Mine",)
    hello = NOTICES.decode(NOTICES.encode(Hello.of(1, "release", {slot.setting: "Mine 12ab"})))
    versions = {setting: hello.version_in(setting) for setting in SLOTS}
    assert versions == dict.fromkeys(SLOTS) | {slot.setting: "Mine 12ab"}


def test_the_greeting_of_an_earlier_release_can_be_read_so_that_it_can_be_refused():
    hello = NOTICES.decode(msgpack.packb(["Hello", [5, 1, "earlier", "Mine 12ab", None]]))
    assert (hello.protocol, hello.release) == (5, "earlier")


def failing_on_a_batch(x):
    if x.ndim > 1:
        raise ValueError("no batches")
    return x


@pytest.mark.parametrize(
    ("function", "keeps_promise"),
    [
        (lambda x: x / x.max(axis=-1, keepdims=True), True),
        (lambda x: x / x.max(), False),
        (lambda x: x if x.ndim == 1 else x[:2], False),
        (failing_on_a_batch, False),
    ],
)
def test_a_batch_is_used_only_if_it_gives_what_single_calls_give(function, keeps_promise):
    batch = np.arange(1.0, 7.0).reshape(3, 2)
    result = run_tested_batch(
        lambda: function(batch),
        lambda entry: function(batch[entry]),
        size=3,
        entries=(0, 1),
        agree=np.array_equal,
    )
    np.testing.assert_equal(result, function(batch) if keeps_promise else None)
