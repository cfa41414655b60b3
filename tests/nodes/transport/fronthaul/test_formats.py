import numpy as np
import pytest
import zmq
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import array_shapes, arrays

from nodes.modulation import BITS, qam
from nodes.transport.fronthaul.formats import F64, number_format
from nodes.transport.fronthaul.words import pack_words, unpack_words

NAMES = ["f64", "f32", "f16", *(f"bfp{bits}" for bits in range(4, 17))]
SIGNAL = np.random.default_rng(0).standard_normal((10, 4800))


def round_trip(form, values):
    return form.decode(form.encode(values)[0], *values.shape)


@given(
    st.sampled_from(NAMES),
    arrays(float, array_shapes(min_dims=2, max_dims=2, max_side=30), elements=st.floats(-6e4, 6e4)),
)
def test_a_value_comes_back_within_the_format_s_resolution(name, values):
    form = number_format(name)
    frame, clipped = form.encode(np.asfortranarray(values))
    decoded = form.decode(bytes(frame), *values.shape)
    assert (len(frame), clipped) == (form.size(*values.shape), 0)
    assert (np.abs(decoded - values) <= 2 * form.resolution(decoded)).all()


@pytest.mark.parametrize("chunks", [1, 4])
def test_fortran_ordered_chunks_survive_misaligned_buffers(chunks):
    symbols = np.asfortranarray(SIGNAL[:chunks, :30].reshape(chunks, 3, 10).view(complex))
    frames = [memoryview(bytearray(b"x" + frame))[1:] for frame, _ in F64.encode_chunks(symbols)]
    decoded = F64.decode_chunks(frames, 3, 5)
    np.testing.assert_array_equal(decoded, symbols)
    assert decoded.flags.aligned


@given(st.sampled_from(NAMES), st.integers(1, 15))
def test_chunks_that_are_encoded_together_give_the_frames_that_each_would_alone(name, columns):
    form, values = (
        number_format(name),
        SIGNAL[:9, : 2 * columns].reshape(3, 3, -1) * [[[1]], [[1e60]], [[1e-3]]],
    )
    together = form.encode_chunks(values.view(complex))
    assert together == [form.encode(chunk) for chunk in values]
    decoded = form.decode_chunks([frame for frame, _ in together], 3, columns)
    np.testing.assert_array_equal(decoded.view(float), [round_trip(form, chunk) for chunk in values])


def test_symbols_leave_in_the_frame_that_brought_them():
    frame = zmq.Frame(SIGNAL.tobytes(), copy=True)
    symbols = F64.decode_chunks([memoryview(frame)], 10, 2400)
    symbols += 1
    [(whole, _)], [(part, _)] = F64.encode_chunks(symbols), F64.encode_chunks(symbols[:, :2])
    assert (whole.obj is frame, whole, part) == (True, symbols.tobytes(), symbols[:, :2].tobytes())


def test_the_error_falls_by_6_db_a_bit():
    errors = [
        np.mean((round_trip(number_format(f"bfp{bits}"), SIGNAL) - SIGNAL) ** 2) for bits in range(4, 17)
    ]
    np.testing.assert_allclose(-np.diff(10 * np.log10(errors)), 6.02, atol=0.4)


def test_the_bits_are_packed_as_documented():
    frame, _ = number_format("bfp4").encode(np.array([[28.0, -4, 8, -28]]))
    assert frame == bytes([2, 0b0111_1111, 0b0010_1001])


@pytest.mark.parametrize(("name", "huge"), [("f16", 1e5), ("f32", 1e39), ("bfp8", 1e50), ("bfp8", np.inf)])
def test_clipping_is_counted_and_stays_finite(name, huge):
    form, values = number_format(name), np.array([[huge, -huge, 1.0]])
    assert form.encode(values)[1] == 2
    assert np.isfinite(round_trip(form, values)).all() and round_trip(form, values)[0, 1] < -6e4


@pytest.mark.parametrize("name", BITS)
def test_qam_has_unit_power_and_gray_neighbours(name):
    alphabet = qam(name)
    labels, points = np.arange(2 ** BITS[name]), alphabet.points
    assert np.mean(np.abs(points) ** 2) == pytest.approx(1)
    distance = np.abs(points[:, None] - points)
    spacing = distance[distance > 0].min()
    assert set(np.bitwise_count(labels[:, None] ^ labels)[np.isclose(distance, spacing)]) == {1}
    np.testing.assert_array_equal(alphabet.decide(points + 0.49 * spacing * (1 - 1j)), labels)


@pytest.mark.parametrize("bits", range(4, 17))
def test_truncation_is_an_arithmetic_shift_of_whole_numbers(bits):
    words = np.random.default_rng(bits).integers(-(2**19), 2**19, size=(40, 24))
    words[0], words[1] = -(2**19), -(2**19) + 1
    shifts = [max(int(row.max()), -int(row.min()) - 1).bit_length() - (bits - 1) for row in words]
    expected = np.array([row >> shift << shift for row, shift in zip(words, shifts, strict=True)])
    form = number_format(f"bfp{bits}", "truncate")
    frame, clipped = form.encode(words.astype(float))
    np.testing.assert_array_equal(form.decode(frame, 40, 24), expected)
    assert (clipped, bytes(form.encode(expected.astype(float))[0])) == (0, bytes(frame))


@pytest.mark.parametrize("bits", range(4, 17))
@pytest.mark.parametrize("count", [1, 8, 29])
def test_words_are_packed_highest_bit_first(bits, count):
    words = np.random.default_rng(count).integers(-(1 << bits - 1), 1 << bits - 1, (3, count), np.int16)
    spelt = (words[..., None].astype(int) >> np.arange(bits)[::-1] & 1).reshape(3, -1)
    np.testing.assert_array_equal(pack_words(words, bits), np.packbits(spelt, axis=1))
    np.testing.assert_array_equal(unpack_words(np.packbits(spelt, axis=1), count, bits), words)
