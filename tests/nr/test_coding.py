"""Each procedure of the standard against its plain definition, and the decoder's promises."""

import numpy as np
import pytest

from emulator.nr.transmitter import Transmitter
from nodes.kernel import KERNEL
from nodes.modulation import BITS, qam
from nodes.nr import min_sum
from nodes.nr.crc import CRC16, CRC24A, CRC24B
from nodes.nr.decoder import SlotDecoder
from nodes.nr.ldpc import LIFTING_SETS, LdpcCode
from nodes.nr.mapping import labels_of, nr_llrs
from nodes.nr.mcs import MCS_TABLES, transport_block_bits
from nodes.nr.rate_matching import RateMatching
from nodes.nr.scrambling import gold_sequences
from nodes.nr.segmentation import segmentation
from nodes.nr.tiles import Tiling
from tests.cases import gaussian
from tests.nr.chain import CASES, pusch_of, stored


def random_bits(*shape):
    return np.random.default_rng(shape).integers(2, size=shape, dtype=np.uint8)


def tile_llrs(pusch, bits, snr_db=40.0, seed=0):
    """Each tile's LLRs after white noise."""
    grid = Transmitter(pusch).grid(0, bits)
    variance = np.full((pusch.ues, 1), 10 ** (-snr_db / 10))
    grid += np.sqrt(variance[0]) * gaussian(np.random.default_rng(seed), *grid.shape)
    tiles = [tile for run in Tiling(pusch).data(grid) for tile in run]
    return [pusch.qam.llrs(tile.astype(np.complex64), variance) for tile in tiles]


@pytest.mark.parametrize("name", CASES)
def test_the_transmitter_makes_the_stored_grids_from_their_bits(name):
    pusch, _, bits, grids = stored(name)
    assert pusch.transport_block_bits == CASES[name]["transport_block_bits"]
    for slot, grid in enumerate(grids):
        np.testing.assert_allclose(Transmitter(pusch).grid(slot, bits[slot]), grid, atol=1e-6)


@pytest.mark.parametrize(("crc", "check"), [(CRC16, 0x31C3), (CRC24A, 0xCDE703), (CRC24B, 0x23EF52)])
def test_a_crc_has_its_known_check_value_and_finds_any_one_error(crc, check):
    word = crc.attached(np.unpackbits(np.frombuffer(b"123456789", np.uint8)))
    assert int("".join(map(str, word[72:])), 2) == check
    assert crc.holds(word) and not crc.holds(word ^ np.eye(len(word), dtype=np.uint8)).any()


def test_the_gold_sequence_is_that_of_the_clause():
    seed, length = 0x7ABC_1235, 3000
    x1, x2 = [1] + [0] * 30, [seed >> i & 1 for i in range(31)]
    for n in range(1600 + length - 31):
        x1.append(x1[n + 3] ^ x1[n])
        x2.append(x2[n + 3] ^ x2[n + 2] ^ x2[n + 1] ^ x2[n])
    assert gold_sequences([seed], length)[0].tolist() == (np.array(x1) ^ x2)[1600:].tolist()


@pytest.mark.parametrize("modulation", BITS)
def test_labels_and_llrs_are_those_of_the_clause(modulation):
    alphabet = qam(modulation)
    bits = alphabet.bits_of(np.arange(len(alphabet.points)))
    signs = (1.0 - 2.0 * bits).reshape(len(bits), -1, 2)
    parts = signs[:, -1]
    for depth in range(1, alphabet.bits // 2):
        parts = signs[:, -1 - depth] * (2**depth - parts)
    points = parts @ [1, 1j] / np.sqrt({2: 2, 4: 10, 6: 42, 8: 170}[alphabet.bits])
    np.testing.assert_allclose(alphabet.points[labels_of(alphabet, bits.reshape(1, -1))[0]], points)
    llrs = nr_llrs(alphabet.llrs(points[None], np.full((1, 1), 1e-3)))
    np.testing.assert_array_equal(llrs[0] < 0, bits.ravel())


@pytest.mark.parametrize(
    ("table", "mcs", "elements", "bits"),
    [(1, 0, 120, 24), (2, 27, 156 * 273, 319_784), (1, 28, 156 * 273, 237_776), (1, 0, 144 * 273, 9216)],
)
def test_transport_block_sizes(table, mcs, elements, bits):
    assert transport_block_bits(MCS_TABLES[table][mcs], elements) == bits


@pytest.mark.parametrize("base_graph", [1, 2])
def test_words_of_every_lifting_size_meet_all_checks(base_graph):
    assert len(LIFTING_SETS) == 51
    for lifting in LIFTING_SETS:
        code = LdpcCode(base_graph, lifting)
        message = random_bits(1, code.message_columns * lifting)
        word = code.encode(message, code.rows).reshape(code.columns, lifting)
        row, column, shift = code.edges(code.rows).T
        checks = np.zeros((code.rows, lifting), int)
        np.add.at(checks, row, word[column[:, None], (shift[:, None] + np.arange(lifting)) % lifting])
        assert not (checks % 2).any() and (word.ravel()[: message.size] == message).all()


def test_repeated_bits_add_up_and_the_last_blocks_are_the_longer():
    segmented = segmentation(3976, 2)
    words = RateMatching(segmented, 12_001, 2).recover(np.ones((1, 24_002)))[0]
    words = np.where(words == min_sum.CERTAIN, 0, words)
    assert words.sum(axis=(1, 2)).tolist() == [12_000, 12_002]
    assert not words[:, :2].any() and (words[:, 2] == 2).all() and (words[:, -1] == 1).all()


@pytest.mark.skipif(KERNEL is None, reason="the package was installed without a C compiler")
@pytest.mark.parametrize(
    ("base_graph", "lifting", "rows"), [(1, 384, 6), (1, 13, 46), (2, 2, 42), (2, 72, 7)]
)
def test_the_kernel_decodes_as_numpy_does(base_graph, lifting, rows):
    code, rng = LdpcCode(base_graph, lifting), np.random.default_rng(lifting)
    words = code.encode(random_bits(8, code.message_columns * lifting), rows).reshape(8, -1, lifting)
    llrs = 1 - 2.0 * words + np.geomspace(0.2, 2, 8)[:, None, None] * rng.standard_normal(words.shape)
    llrs[:, :2] = llrs[-1] = 0
    llrs[0] *= 1e7
    llrs[3] = llrs[3].round()
    quick, plain = min_sum.decode(code, llrs), min_sum.decode(code, llrs, None)
    np.testing.assert_equal(tuple(quick), tuple(plain))
    assert quick.found[0] and not quick.found[-1]
    assert quick.iterations[0] < 5 and quick.iterations[-1] == min_sum.MOST_ITERATIONS


@pytest.mark.parametrize("table", MCS_TABLES)
def test_every_scheme_comes_back(table):
    for mcs in range(len(MCS_TABLES[table])):
        for prbs in (1, 3 + mcs):
            pusch = pusch_of(
                {"mcs_table": table, "mcs": mcs, "prbs": prbs, "dmrs_extra": mcs % 4, "tile": 60}
            )
            bits = random_bits(2, pusch.transport_block_bits)
            decoded = SlotDecoder(pusch).decode(tile_llrs(pusch, bits))
            assert decoded.crc_ok.all() and (decoded.bits == bits).all()


@pytest.mark.parametrize(("mcs", "prbs"), [(1, 100), (7, 30), (14, 25), (27, 10)])
def test_the_decoder_works_within_3_db_of_capacity(mcs, prbs):
    pusch = pusch_of({"mcs": mcs, "prbs": prbs, "tile": 3300}, 4)
    bits = random_bits(4, pusch.transport_block_bits)
    capacity_db = 10 * np.log10(2 ** (pusch.transport_block_bits / pusch.data_elements) - 1)
    assert SlotDecoder(pusch).decode(tile_llrs(pusch, bits, capacity_db + 3)).crc_ok.all()
    assert not SlotDecoder(pusch).decode(tile_llrs(pusch, bits, capacity_db)).crc_ok.any()


def test_a_lost_tile_is_an_erasure():
    pusch = pusch_of("prbs=10,mcs=10")
    bits = random_bits(2, pusch.transport_block_bits)
    bits[1] = 0
    tiles = tile_llrs(pusch, bits)
    tiles[0], tiles[4], tiles[9] = None, np.full_like(tiles[4], np.nan), np.sign(tiles[9]) * np.inf
    decoded = SlotDecoder(pusch).decode(tiles)
    assert decoded.crc_ok.all() and (decoded.bits == bits).all()


@pytest.mark.parametrize("keys", ["prbs=1,mcs=0,tile=1", "prbs=4,mcs=9", "prbs=12,mcs=28"])
def test_no_erased_block_passes_as_the_all_zero_word(keys):
    pusch = pusch_of(keys)
    bits = random_bits(2, pusch.transport_block_bits)
    bits[1] = 0
    bits[1, 40 % bits.shape[1]] = 1
    tiles = tile_llrs(pusch, bits)
    for kept in range(len(tiles) + 1):
        decoded = SlotDecoder(pusch).decode(tiles[:kept] + [None] * (len(tiles) - kept))
        assert (decoded.bits == bits)[decoded.crc_ok].all()
        assert kept or not (decoded.crc_ok.any() or decoded.bits.any())
    assert decoded.crc_ok.all()


def test_a_code_word_with_a_wrong_crc_does_not_pass():
    segmented = segmentation(16_136, 1)
    messages = segmented.split(random_bits(3, 16_136))
    messages[1, 1, segmented.filled_bits - 1] ^= 1
    messages[2, 0] = 0  # whose own CRC holds
    assert segmented.join(messages)[1].tolist() == [True, False, False]


def test_either_base_graph_is_decoded_where_sionna_and_the_standard_differ():
    either, standard = pusch_of("prbs=4,mcs=9"), pusch_of("prbs=4,mcs=9,base_graph=2")
    assert (either.base_graphs, standard.base_graphs) == ((1, 2), (2,))
    bits = random_bits(2, either.transport_block_bits)
    for sender in (either, standard):
        decoded = SlotDecoder(either).decode(tile_llrs(sender, bits))
        assert decoded.crc_ok.all() and (decoded.bits == bits).all()
    assert not SlotDecoder(standard).decode(tile_llrs(either, bits)).crc_ok.any()
