"""Start-up time and memory of the checked-in Compose stripe, on an image that is already built."""

import re
import time

import click

from tests.containers.engine import Project, call

_MB_PER_UNIT = {"KiB": 1024 / 1e6, "MiB": 1024**2 / 1e6, "GiB": 1024**3 / 1e6}
_DEADLINE_S = 300


def _await_log(harness: str, pattern: str, began: float) -> None:
    """Wait until the harness's container has logged a text, or exit at the deadline after `began`."""
    while not re.search(pattern, call("docker", "logs", harness).stderr):
        if time.perf_counter() - began > _DEADLINE_S:
            raise SystemExit(f"the harness logged no {pattern!r} within {_DEADLINE_S} s")
        time.sleep(0.5)


def _container_sizes_mb(compose: Project) -> list[float]:
    """Return the memory that each of the project's containers uses, in rising order."""
    containers = compose("ps", "--quiet").stdout.split()
    usage = call("docker", "stats", "--no-stream", "--format", "{{.MemUsage}}", *containers)
    sizes = re.findall(r"(?m)^([\d.]+)(\w+)", usage.stdout)
    return sorted(float(number) * _MB_PER_UNIT[unit] for number, unit in sizes)


@click.command(help=__doc__)
@click.option("--image", default="stripe-emu", show_default=True)
def main(image: str) -> None:
    compose = Project("stripe-emu-benchmark", "")
    compose.env["STRIPE_IMAGE"] = image
    began = time.perf_counter()
    try:
        compose("up", "--detach", "--no-build", STRIPE_ARGS="--fault delay:ap1-ap2@1-2,ms=0")
        up_s = time.perf_counter() - began
        harness = compose.container("harness")
        _await_log(harness, "injected", began)  # block 0 is done
        first_block_s = time.perf_counter() - began
        click.echo(f"containers up in {up_s:.0f} s; first block after the probe at {first_block_s:.0f} s")
        _await_log(harness, r"\d{3} blocks", began)  # the stripe is warm
        sizes_mb = _container_sizes_mb(compose)
        click.echo(
            f"{sum(sizes_mb):.0f} MB in {len(sizes_mb)} containers; "
            f"median {sizes_mb[len(sizes_mb) // 2]:.0f}, most {sizes_mb[-1]:.0f}"
        )
    finally:
        began = time.perf_counter()
        compose("down", "--volumes")
        click.echo(f"down in {time.perf_counter() - began:.0f} s")


if __name__ == "__main__":
    main()
