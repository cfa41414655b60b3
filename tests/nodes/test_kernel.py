"""The compiled kernel gives what the plain version gives, and the package does without it."""

import shutil

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

from hatch_build import SOURCES, compiled
from nodes.air.noise import add_noise
from nodes.kernel import KERNEL
from nodes.modulation import BITS, information_loss, qam
from nodes.products import correct, multiply
from nodes.transport.fronthaul.formats import BlockFloat
from tests.cases import ROOT, gaussian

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
@pytest.mark.parametrize("shape", [(1, 1), (2, 16), (2, 131), (4, 250_000)])
def test_the_noise_has_the_same_bits(shape):
    key = np.random.default_rng(shape).integers(-(2**63), 2**63, 3)
    quick, plain = np.full((2, *shape), 3 - 1j)
    add_noise(key, quick)
    add_noise(key, plain, None)
    np.testing.assert_array_equal(quick, plain)
    assert (quick != 3 - 1j).all()


SIZES = st.tuples(st.integers(1, 3), st.integers(1, 34), st.integers(1, 34), st.integers(1, 19))


def rows_of(rng, chunks, rows, columns):
    """Laid out as an AP's samples are: the chunks lie side by side, behind the pilots."""
    return gaussian(rng, rows, 3 + chunks * columns)[:, 3:].reshape(rows, chunks, columns).swapaxes(0, 1)


@needs_kernel
@given(SIZES, st.booleans(), st.sampled_from([np.array, np.real, np.asfortranarray]))
def test_products_are_numpy_s(sizes, add, form):
    (chunks, K, N, columns), rng = sizes, np.random.default_rng(0)
    H_hat, B = form(gaussian(rng, N, K)), form(gaussian(rng, K, N))
    y, s = rows_of(rng, chunks, N, columns), rows_of(rng, chunks, K, columns)
    pilots, expected = s.base[:, :3].copy(), add * s + B @ y
    np.testing.assert_allclose(multiply(B, y, s, add=add), expected, rtol=0, atol=1e-13)
    plain = s.copy()
    correct(s, H_hat, B, y)
    correct(plain, H_hat, B, y, None)
    np.testing.assert_allclose(s, plain, rtol=0, atol=1e-11)
    np.testing.assert_array_equal(s.base[:, :3], pilots)


@pytest.mark.parametrize("kernel", [KERNEL, None])
def test_products_refuse_shapes_that_do_not_fit(kernel):
    y, s = np.ones((1, 2, 8), complex), np.ones((1, 3, 8), complex)
    for call in (
        lambda: multiply(np.ones((3, 5)), y, s, kernel=kernel),
        lambda: multiply(np.ones((4, 2)), y, s, add=True, kernel=kernel),
        lambda: correct(s, np.ones((2, 4)), np.ones((3, 2)), y, kernel),
    ):
        with pytest.raises(ValueError, match=r"mismatch|broadcast"):
            call()


@needs_kernel
@pytest.mark.parametrize("modulation", BITS)
@pytest.mark.parametrize("columns", [1, 301])
def test_llrs_and_their_doubt_are_numpy_s(modulation, columns):
    alphabet, rng = qam(modulation), np.random.default_rng(0)
    heard = gaussian(rng, 7, 301).astype(np.complex64)
    variance = np.logspace(-6, 2, 7)[:, None] * rng.uniform(1, 2, columns)
    quick, plain = alphabet.llrs(heard, variance), alphabet.llrs(heard, variance, None)
    np.testing.assert_allclose(quick, plain, rtol=2e-5, atol=2e-5)
    for agreeing in (plain.reshape(7, -1), abs(plain).reshape(7, -1)):
        np.testing.assert_allclose(
            information_loss(agreeing), information_loss(agreeing.astype(float)), rtol=1e-6, atol=1e-9
        )


def test_the_build_goes_on_without_a_compiler(tmp_path, monkeypatch):
    shutil.copytree(ROOT / SOURCES, tmp_path / SOURCES)
    for missing in ("false", "no-such-compiler"):
        monkeypatch.setenv("CC", missing)
        assert compiled(tmp_path, tmp_path) is None
