"""The paced probe against the paper's model, and its store-and-forward control."""

from benchmarks.targets import Targets
from emulator import Settings, launch


def main() -> None:
    targets = Targets()
    for _ in range(3):
        latency = launch(Settings(tau_c=210, slot_ms=10, blocks=1)).latency
        targets.near("wall slots, pipelined", latency.wall_slots, latency.model_slots, "slots", 0.05)
    latency = launch(Settings(tau_c=210, slot_ms=10, blocks=1, store_and_forward=True)).latency
    targets.near("wall slots, store and forward", latency.wall_slots, 200 * 24, "slots", 0.05)
    targets.exit()


if __name__ == "__main__":
    main()
