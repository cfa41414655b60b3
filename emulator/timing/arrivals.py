"""When the samples reach the APs: one by one on a single carrier, or one OFDM symbol at a time under NR."""

from abc import ABC, abstractmethod
from collections import defaultdict
from collections.abc import Callable, Sequence
from itertools import accumulate

from emulator.plan.plan import Plan
from emulator.scenario.network import CPU, Link
from emulator.timing.buffers import Buffer
from emulator.timing.estimation import fft_macs, slot_fit_macs
from emulator.timing.schedule import Edge, Schedule, Task
from nodes.datapath.chunking import Chunking
from nodes.nr.dmrs import SLOT_SYMBOLS
from nodes.nr.ofdm import Ofdm
from nodes.nr.pusch import Pusch

AddTask = Callable[[int, int, float], Task]
"""Adds a task of one item, from its node, its place among that node's front end and its multiply-adds."""


class Arrivals(ABC):
    """The samples of what the clock times as one: a block, or under NR all the blocks of a slot.

    Tasks are made to wait for them, and `release` then puts them on the schedule. Times are in microseconds
    from the start of the run.
    """

    first_us: float
    """Nothing is released before this time."""

    pilots_us: float
    """When the last pilot has been received."""

    last_sample_us: float

    @abstractmethod
    def chunks(self, block: int) -> list[int]:
        """Return the data symbols in each uplink message of a block."""

    @abstractmethod
    def after_pilots(self, node: int, task: Task) -> None:
        """Make a task of one item wait until its node has the pilots."""

    @abstractmethod
    def after_samples(self, ap: int, task: Task) -> None:
        """Make each item of a task wait until its AP has the samples of that chunk."""

    @abstractmethod
    def release(self, schedule: Schedule) -> None:
        """Put the arrivals on the schedule."""

    @abstractmethod
    def note_sent(self, link: Link, bits: Sequence[float], *, by_chunk: bool) -> None:
        """Note the bits of a pass's messages. Unless they go `by_chunk`, each needs all the samples."""

    @abstractmethod
    def peak_gbit_per_s(self, link: Link) -> float | None:
        """Return the rate of the largest burst that is offered to a link, if samples come in bursts."""

    @abstractmethod
    def hold(self, ap: int, block: int, task: Task) -> Callable[[int], None] | None:
        """Have an AP hold a block's samples until a task sends its last messages on them.

        The result is to be called at the end of each of the task's items, if buffers are counted.
        """


class CarrierArrivals(Arrivals):
    """One block on a single carrier, whose samples come evenly at the bandwidth."""

    def __init__(self, plan: Plan, block: int) -> None:
        scenario = plan.scenario
        self._sample_us = sample_us(plan)
        self.first_us = self.pilots_us = (block * scenario.tau_c + scenario.tau_p) * self._sample_us
        self.last_sample_us = self.pilots_us + scenario.tau_u * self._sample_us
        self._chunks = chunk_sizes(scenario.tau_u, plan.chunk)
        self._after_pilots: list[Edge] = []
        self._after_samples: list[Edge] = []

    def chunks(self, block: int) -> list[int]:
        return self._chunks

    def after_pilots(self, node: int, task: Task) -> None:
        self._after_pilots.append(task.awaits(1))

    def after_samples(self, ap: int, task: Task) -> None:
        self._after_samples.append(task.awaits(len(self._chunks)))

    def release(self, schedule: Schedule) -> None:
        schedule.release([self.pilots_us], self._after_pilots)
        ends_us = [self.pilots_us + end * self._sample_us for end in accumulate(self._chunks)]
        schedule.release(ends_us, self._after_samples)

    def note_sent(self, link: Link, bits: Sequence[float], *, by_chunk: bool) -> None:
        """Do nothing, since a single carrier has no bursts."""

    def peak_gbit_per_s(self, link: Link) -> None:
        return None

    def hold(self, ap: int, block: int, task: Task) -> None:
        return None


class SlotArrivals(Arrivals):
    """One NR slot. Each OFDM symbol comes whole at its end, and an AP transforms it before any tile has it.

    After the last DMRS an AP fits its channels over the whole band. Every tile's estimate waits for that, and
    so does all the data that came before.
    """

    def __init__(self, plan: Plan, slot: int, add_task: AddTask, buffer: Callable[[int], Buffer]) -> None:
        assert plan.scenario.nr is not None
        self._pusch = pusch = plan.scenario.nr.pusch
        self._antennas, self._add_task, self._buffer = plan.scenario.antennas, add_task, buffer
        self._tiles = plan.blocks_a_slot
        self._ofdm = ofdm = Ofdm(pusch, plan.fft_size) if plan.fft_size else Ofdm.usual(pusch)
        self.first_us = 1e6 * ofdm.slot_start(slot) / ofdm.sample_rate_hz
        self._ends_us: list[float] = (self.first_us + 1e6 * ofdm.symbol_ends_s(slot)).tolist()
        self._data_symbols, self._last_dmrs = pusch.data_symbols, pusch.dmrs.symbols[-1]
        self.pilots_us, self.last_sample_us = self._ends_us[self._last_dmrs], self._ends_us[-1]
        self._chunks = chunk_sizes(plan.scenario.tau_u, plan.chunk)
        self._last_symbols = [self._data_symbols[(end - 1) // pusch.tile] for end in accumulate(self._chunks)]
        """The OFDM symbol that completes each chunk, which is the same in all tiles."""

        self._transforms: dict[int, list[Task]] = {}
        self._fits: dict[int, Task] = {}
        self._after_symbols: list[list[Edge]] = [[] for _ in range(SLOT_SYMBOLS)]
        self._bursts: defaultdict[Link, list[float]] = defaultdict(lambda: [0.0] * SLOT_SYMBOLS)
        """For each link, the bits that the end of each OFDM symbol lets go."""

        self._held: defaultdict[int, int] = defaultdict(int)
        """For each AP, the samples of each data symbol that it is seen to pass on."""

    def chunks(self, block: int) -> list[int]:
        return [size * self._width(block) // self._pusch.tile for size in self._chunks]

    def after_pilots(self, node: int, task: Task) -> None:
        if node == CPU:
            self._after_symbols[self._last_dmrs].append(task.awaits(1))
        else:
            self._add_front_end(node)
            task.follows(self._fits[node])

    def after_samples(self, ap: int, task: Task) -> None:
        self._add_front_end(ap)
        for item, symbol in enumerate(self._last_symbols[: len(task.durations)]):
            self._transforms[ap][symbol].edges.append(task.item_awaits(item))

    def release(self, schedule: Schedule) -> None:
        for end_us, edges in zip(self._ends_us, self._after_symbols, strict=True):
            schedule.release([end_us], edges)
        for ap, samples in self._held.items():
            for symbol in self._data_symbols:
                self._buffer(ap).change(self._ends_us[symbol], samples)

    def note_sent(self, link: Link, bits: Sequence[float], *, by_chunk: bool) -> None:
        bursts = self._bursts[link]
        for symbol, of_message in zip(self._last_symbols, bits, strict=False):
            bursts[max(symbol, self._last_dmrs) if by_chunk else -1] += of_message

    def peak_gbit_per_s(self, link: Link) -> float:
        return max(self._bursts[link]) / (1e9 * self._pusch.slot_s / SLOT_SYMBOLS)

    def hold(self, ap: int, block: int, task: Task) -> Callable[[int], None] | None:
        lines = [edge.line for edge in task.edges if edge.line]
        samples = [self._antennas * size for size in self.chunks(block)]
        if not lines or len(task.durations) < len(samples):
            return None
        self._held[ap] += self._antennas * self._width(block)
        buffer, line = self._buffer(ap), lines[0]
        return lambda item: buffer.change(line.free_us, -samples[item])

    def _width(self, block: int) -> int:
        """Return the subcarriers of a block's tile."""
        return min(self._pusch.tile, self._pusch.subcarriers - block % self._tiles * self._pusch.tile)

    def _add_front_end(self, ap: int) -> None:
        """Add an AP's FFT of each symbol and its fit of the DMRS, unless it has them."""
        if ap in self._fits:
            return
        macs = fft_macs(self._antennas, self._ofdm.fft_size)
        self._transforms[ap] = [self._add_task(ap, symbol, macs) for symbol in range(SLOT_SYMBOLS)]
        for transform, edges in zip(self._transforms[ap], self._after_symbols, strict=True):
            edges.append(transform.awaits(1))
        self._fits[ap] = self._add_task(ap, self._last_dmrs, slot_fit_macs(self._pusch, self._antennas))
        self._fits[ap].follows(self._transforms[ap][self._last_dmrs])


def sample_us(plan: Plan) -> float:
    """Return the time from one sample of a single carrier to the next."""
    return 1e6 * plan.scenario.block_s / plan.scenario.tau_c


def after_last_dmrs_us(pusch: Pusch) -> float:
    """Return the time from the end of a slot's last DMRS to the end of the slot."""
    ends_s = Ofdm.usual(pusch).symbol_ends_s(0)
    return float(1e6 * (ends_s[-1] - ends_s[pusch.dmrs.symbols[-1]]))


def chunk_sizes(symbols: int, chunk: int) -> list[int]:
    """Return the size of each message when so many `symbols` are cut into chunks of `chunk`."""
    chunking = Chunking(symbols, chunk)
    return [chunking.size(index) for index in range(chunking.count)]
