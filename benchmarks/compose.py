"""Start-up time and memory of the checked-in Compose stripe, on an image that is already built."""

import re
import time

import click

from tests.containers.engine import Project, call

_UNITS = {"KiB": 1024 / 1e6, "MiB": 1024**2 / 1e6, "GiB": 1024**3 / 1e6}
_DEADLINE_S = 300


@click.command(help=__doc__)
@click.option("--image", default="stripe-emu", show_default=True)
def main(image: str) -> None:
    compose = Project("stripe-emu-benchmark", "")
    compose.env["STRIPE_IMAGE"] = image
    began = time.perf_counter()
    try:
        compose("up", "--detach", "--no-build", STRIPE_ARGS="--fault delay:ap1-ap2@1-2,ms=0")
        up_s, harness = time.perf_counter() - began, compose.container("harness")
        for event in ("injected", r"\d{3} blocks"):  # block 0 is done, and then the stripe is warm
            while not re.search(event, call("docker", "logs", harness).stderr):
                if time.perf_counter() - began > _DEADLINE_S:
                    raise SystemExit(f"the harness logged no {event!r} within {_DEADLINE_S} s")
                time.sleep(0.5)
            if event == "injected":
                click.echo(
                    f"containers up in {up_s:.0f} s; first block after the probe at "
                    f"{time.perf_counter() - began:.0f} s"
                )
        usage = call(
            "docker",
            "stats",
            "--no-stream",
            "--format",
            "{{.MemUsage}}",
            *compose("ps", "--quiet").stdout.split(),
        )
        used = sorted(float(n) * _UNITS[unit] for n, unit in re.findall(r"(?m)^([\d.]+)(\w+)", usage.stdout))
        click.echo(
            f"{sum(used):.0f} MB in {len(used)} containers; median {used[len(used) // 2]:.0f}, "
            f"most {used[-1]:.0f}"
        )
    finally:
        began = time.perf_counter()
        compose("down", "--volumes")
        click.echo(f"down in {time.perf_counter() - began:.0f} s")


if __name__ == "__main__":
    main()
