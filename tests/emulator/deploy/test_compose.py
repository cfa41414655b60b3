import shlex
from pathlib import Path

import numpy as np
import pytest
import yaml

from emulator import InputError, Settings
from emulator.deploy.compose import _PASSED_ON, compose_file
from emulator.deploy.deployment import Deployment
from emulator.deploy.user_files import FUNCTION_SETTINGS
from emulator.inputs.settings import DECLARED
from nodes.algorithms.catalogue import SLOTS
from nodes.transport.keys import new_keys
from tests.cases import FIELD, ROOT, fading
from tests.command import all_commands, command


async def test_the_checked_in_file_is_the_command_s_output():
    assert (await command("compose", cwd=ROOT)).out == (ROOT / "docker-compose.yml").read_text()


@pytest.mark.parametrize("swarm", [False, True])
def test_any_topology_takes_a_line_for_each_ap_and_exposes_nothing(swarm):
    text = compose_file(Settings(topology="tree", aps=100), Deployment(swarm, Path(), Path(), None, None))
    services = yaml.safe_load(text)["services"]
    assert [name for name in services if "radio" not in name] == [
        "harness",
        "cpu",
        *(f"ap{ap}" for ap in range(1, 101)),
        *([] if swarm else ["prometheus", "grafana"]),
    ]
    assert list(services)[2::33] == ["radio1", "radio2", "radio3", "radio4"]
    assert "--remote-radios" in services["harness"]["command"]
    assert len(text.splitlines()) < 200
    assert "--topology tree --aps 100" in services["harness"]["command"]
    assert "docker.sock" not in text
    published = [port for service in services.values() for port in service.get("ports", [])]
    assert all(port.startswith("127.0.0.1:") and not swarm for port in published)
    if swarm:
        places = [services[name]["deploy"]["placement"] for name in ("ap32", "radio2", "ap33", "ap64")]
        assert places[0] != places[1] == places[2] == places[3]
        assert not any(
            {"build", "profiles", "pull_policy", "depends_on"} & service.keys()
            for service in services.values()
        )
    else:
        assert [name for name, service in services.items() if "build" in service] == ["cpu"]


def test_a_users_files_are_mounted_and_their_names_stay_text(tmp_path):
    folder = tmp_path / "my $HOME's"
    folder.mkdir()
    (tmp_path / "aps.csv").write_text("x,y\n1,2\n")
    (folder / "hall.toml").write_text(
        'format_version = 1\n[stripe]\npositions_csv = "../aps.csv"\n[ues]\npositions_m = [[0, 0]]\n'
    )
    for keys in new_keys(["ap1", "cpu"]):
        (tmp_path / f"{keys.name}.key").write_text(keys.to_json())
    settings = Settings(topology=folder / "hall.toml", algo=f"{ROOT}/examples/my_receiver.py:MyReceiver")
    text = compose_file(settings, Deployment(False, tmp_path, ROOT, "mine", str(tmp_path)))
    services = yaml.safe_load(text)["services"]
    words = shlex.split(services["harness"]["command"])
    assert words[words.index("--topology") + 1] == "/topology/my $$HOME's/hall.toml"
    assert [(mount["source"], mount["target"]) for mount in services["harness"]["volumes"][1:3]] == [
        ("./my $$HOME's/hall.toml", "/topology/my $$HOME's/hall.toml"),
        ("./aps.csv", "/topology/aps.csv"),
    ]
    assert services["ap1"]["entrypoint"].endswith("--algo /receiver/own_receiver.py:MyReceiver")
    assert (services["ap1"]["secrets"], "--insecure" in text) == (["ap1.key"], False)


async def test_a_file_that_cannot_be_built_comes_with_a_warning(tmp_path):
    outcome = await command("compose", cwd=tmp_path)
    assert (outcome.status, "no Dockerfile in '.'" in outcome.err) == (0, True)


def test_a_channel_file_goes_to_the_harness_alone(tmp_path):
    settings = Settings(
        channels=FIELD / "results.mat", vars="H=results.csi{2}", axes="ap,antenna,ue,block", csi="gains"
    )
    services = yaml.safe_load(compose_file(settings, Deployment(False, ROOT, ROOT, None, None)))["services"]
    words = shlex.split(services["harness"]["command"])
    given = [words[words.index(flag) + 1] for flag in ("--channels", "--vars", "--csi")]
    assert given == ["/channels/results.mat", "H=results.csi{2}", "gains"]
    assert services["harness"]["volumes"][1]["source"] == "./tests/field/results.mat"
    assert list(services)[2:-2] == ["radio1", "ap1", "ap2", "ap3", "ap4"] and "volumes" not in services["ap1"]
    np.save(tmp_path / "large.npy", fading(0, 2000, 4, 2, 3))
    with pytest.raises(InputError, match="500 kB that a Swarm config holds"):
        compose_file(Settings(channels=tmp_path / "large.npy"), Deployment(True, ROOT, ROOT, None, None))


@pytest.mark.parametrize(
    ("iq", "swarm", "place", "targets"),
    [
        ("four_ues", False, "/iq", ["/iq"]),
        ("four_ues.npy", False, "/iq/four_ues.npy", ["/iq/four_ues.npy"]),
        (
            "four_ues/ap2.sigmf-data",
            False,
            "/iq/ap2.sigmf-meta",
            ["/iq/ap2.sigmf-meta", "/iq/ap2.sigmf-data"],
        ),
        (
            "four_ues",
            True,
            "/iq",
            [f"/iq/ap{n}.sigmf-{kind}" for n in range(1, 7) for kind in ("meta", "data")],
        ),
    ],
)
def test_a_recording_goes_to_the_harness_alone_and_sets_the_length(iq, swarm, place, targets):
    settings = Settings(iq=ROOT / "tests/nr/slots" / iq, nr="prbs=6", ues=4, algo="ep")
    services = yaml.safe_load(compose_file(settings, Deployment(swarm, ROOT, ROOT, None, None)))["services"]
    harness = services["harness"]
    words = shlex.split(harness["command"])
    given = [words[words.index(flag) + 1] for flag in ("--iq", "--nr", "--blocks")]
    assert given == [place, "prbs=6", "${STRIPE_BLOCKS:-2}"]
    assert [mount["target"] for mount in (harness["configs"] if swarm else harness["volumes"][1:])] == targets
    assert not {"volumes", "configs"} & services["ap1"].keys()
    assert ("ap6" in services) == ("ap2" not in iq)


def test_what_nr_refuses_is_refused_before_any_container_starts():
    with pytest.raises(InputError, match="error covariance"):
        compose_file(Settings(nr="prbs=6", algo="p-mmse"), Deployment(False, ROOT, ROOT, None, None))


async def test_every_setting_that_the_command_takes_reaches_the_harness():
    flags = "--speed-kmh 30 --symbol-us 5 --rician-db -3 --power-control max-min --link-gbit 10 --wire bfp9"
    written = (await command("compose", *flags.split())).out
    assert all(f"{flag} {value}" in written for flag, value in zip(*[iter(flags.split())] * 2, strict=True))
    taken = {parameter.name for parameter in all_commands()["compose"].params} & DECLARED.keys()
    with_files = {"topology", "channels", "iq", *SLOTS, *FUNCTION_SETTINGS}
    assert taken - {*_PASSED_ON, *with_files} <= {"out", "overwrite", "keys"}
