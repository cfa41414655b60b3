"""The compiled kernel gives the bits of the plain version, and the package does without it."""

import shutil

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

from hatch_build import SOURCE, compiled
from nodes.air.noise import add_noise
from nodes.kernel import KERNEL
from nodes.transport.fronthaul.formats import BlockFloat
from tests.cases import ROOT

needs_kernel = pytest.mark.skipif(KERNEL is None, reason="the package was installed without a C compiler")

SHAPES = st.tuples(st.integers(1, 3), st.integers(1, 3), st.integers(1, 40).map(lambda n: 2 * n))
EDGES = st.builds(np.ldexp, st.integers(-(2**17), 2**17).map(float), st.integers(-160, 110))


def assert_alike(values, bits, truncate):
    quick, plain = BlockFloat(bits, truncate), BlockFloat(bits, truncate, None)
    with np.errstate(all="ignore"):
        ours, theirs = (
            [(bytes(x), n) for x, n in form.encode_chunks(values.view(complex))] for form in (quick, plain)
        )
        assert ours == theirs
        np.testing.assert_equal(quick.rounded(values), plain.rounded(values))
    frames, shape = [frame for frame, _ in ours], values.view(complex).shape[1:]
    np.testing.assert_array_equal(quick.decode_chunks(frames, *shape), plain.decode_chunks(frames, *shape))


@needs_kernel
@given(
    arrays(float, SHAPES, elements=EDGES | st.floats(-300, 300) | st.floats()),
    st.integers(4, 16),
    st.booleans(),
)
def test_any_values_give_the_same_frames(values, bits, truncate):
    assert_alike(values, bits, truncate)


@needs_kernel
@pytest.mark.parametrize("bits", range(4, 17))
def test_signals_and_ties_give_the_same_frames(bits):
    signal = np.random.default_rng(bits).standard_normal((2, 5, 998)) * np.logspace(-45, 30, 5)[:, None]
    ties = np.arange(-(2**bits), 2**bits).reshape(1, 2, -1) / 2
    for values in (signal, ties):
        assert KERNEL.rounded(values, bits, False) is not None
        for truncate in (False, True):
            assert_alike(values, bits, truncate)


@needs_kernel
@pytest.mark.parametrize("shape", [(1, 1, 1), (3, 2, 131), (5, 4, 50_000)])
def test_the_noise_has_the_same_bits(shape):
    keys = np.random.default_rng(0).integers(-(2**63), 2**63, (shape[0], 3))
    quick, plain = np.full((2, *shape), 3 - 1j)
    add_noise(keys, quick)
    add_noise(keys, plain, None)
    np.testing.assert_array_equal(quick, plain)
    assert (quick != 3 - 1j).all()


def test_the_build_goes_on_without_a_compiler(tmp_path, monkeypatch):
    (tmp_path / SOURCE).parent.mkdir(parents=True)
    shutil.copy(ROOT / SOURCE, tmp_path / SOURCE)
    for missing in ("false", "no-such-compiler"):
        monkeypatch.setenv("CC", missing)
        assert compiled(tmp_path) is None
