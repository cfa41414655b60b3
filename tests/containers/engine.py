"""Docker and Compose as the container tests and benchmarks use them."""

import os
import shutil
import subprocess
from contextlib import contextmanager
from functools import cache
from pathlib import Path

ROOT = Path(__file__).parents[2]
MONITORING = ("--profile", "monitoring")
HOST_CERTIFICATES = "/etc/ssl/certs/ca-certificates.crt"


def call(*arguments, env=None, check=True, timeout_s=600):
    done = subprocess.run(
        list(map(str, arguments)),
        env=os.environ | (env or {}),
        capture_output=True,
        text=True,
        timeout=timeout_s,
    )
    assert not check or done.returncode == 0, f"{arguments}\n{done.stdout[-3000:]}\n{done.stderr[-3000:]}"
    return done


@cache
def compose_command():
    if shutil.which("docker") and call("docker", "info", check=False).returncode == 0:
        if call("docker", "compose", "version", check=False).returncode == 0:
            return ("docker", "compose")
        if shutil.which("docker-compose"):
            return ("docker-compose",)
    return None


def what_is_missing():
    if compose_command() is None:
        return "needs a running Docker engine and Compose"
    if "BASE_IMAGE" not in os.environ and not shutil.which("mmdebstrap"):
        return "needs mmdebstrap to make a base image, or BASE_IMAGE=python:3.12-slim to use a registry's"
    if "PROMETHEUS_IMAGE" not in os.environ and not shutil.which("prometheus"):
        return "needs Prometheus to make an image of it, or PROMETHEUS_IMAGE=prom/prometheus"
    return None


@contextmanager
def base_image(folder, tag):
    """$BASE_IMAGE, or a stand-in for the official Python image, made from Debian's packages."""
    if "BASE_IMAGE" in os.environ:
        yield os.environ["BASE_IMAGE"]
        return
    call(
        "mmdebstrap",
        "--variant=essential",
        "--include=apt,python3,python3-venv,ca-certificates,libstdc++6",
        "--dpkgopt=path-exclude=/usr/share/doc/*",
        "--dpkgopt=path-exclude=/usr/share/locale/*",
        # Whatever this host trusts, pip in the build must trust too.
        f"--customize-hook=upload {HOST_CERTIFICATES} {HOST_CERTIFICATES}",
        "bookworm",
        folder / "base.tar",
    )
    path = "/usr/local/sbin:/usr/local/bin:/usr/sbin:/usr/bin:/sbin:/bin"
    call(
        "docker",
        "import",
        "--change",
        f"ENV PATH={path} PIP_CERT={HOST_CERTIFICATES}",
        folder / "base.tar",
        tag,
    )
    try:
        yield tag
    finally:
        call("docker", "rmi", tag, check=False)


@contextmanager
def prometheus_image(folder, base, tag):
    """$PROMETHEUS_IMAGE, or a stand-in for the official image, made from this host's Prometheus."""
    if "PROMETHEUS_IMAGE" in os.environ:
        yield os.environ["PROMETHEUS_IMAGE"]
        return
    (folder / "prometheus" / "data").mkdir(parents=True)
    shutil.copy(shutil.which("prometheus"), folder / "prometheus")
    (folder / "prometheus" / "Dockerfile").write_text(
        f"FROM {base}\n"
        "COPY prometheus /usr/local/bin/\n"
        "COPY --chown=65534 data /prometheus\n"
        "USER 65534\n"
        'ENTRYPOINT ["prometheus"]\n'
    )
    call("docker", "build", "--quiet", "--tag", tag, folder / "prometheus")
    try:
        yield tag
    finally:
        call("docker", "rmi", tag, check=False)


class Project:
    """The checked-in Compose file under a project name, and an image name, of its own."""

    def __init__(self, name, base):
        self.name = name
        self.env = {
            "STRIPE_IMAGE": name,
            "BASE_IMAGE": base,
            "STRIPE_BUILD_NETWORK": "host",
            "STRIPE_PORT": "0",
            "PROMETHEUS_PORT": "0",
        }
        self.command = (
            *compose_command(),
            "--project-name",
            name,
            "--file",
            str(ROOT / "docker-compose.yml"),
        )

    def __call__(self, *arguments, check=True, **env):
        return call(*self.command, *arguments, env=self.env | env, check=check)

    def container(self, service):
        return self("ps", "--all", "--quiet", service).stdout.strip()

    def leftovers(self):
        label = f"label=com.docker.compose.project={self.name}"
        lists = (("ps", "--all"), ("network", "ls"), ("volume", "ls"))
        return [
            name
            for kind in lists
            for name in call("docker", *kind, "--quiet", "--filter", label).stdout.split()
        ]


@contextmanager
def built_project(folder):
    name = f"stripe-emu-test-{os.urandom(4).hex()}"
    with (
        base_image(folder, f"{name}-base") as base,
        prometheus_image(folder, base, f"{name}-prometheus") as prometheus,
    ):
        project = Project(name, base)
        project.env["PROMETHEUS_IMAGE"] = prometheus
        try:
            project("build")
            yield project
        finally:
            project(*MONITORING, "down", "--volumes", "--timeout", "1", check=False)
            call("docker", "rmi", name, check=False)
            call(
                "docker",
                "image",
                "prune",
                "--force",
                "--filter",
                f"label=stripe-emu.build={name}",
                check=False,
            )
