"""A Swarm stack can be deployed again, although Swarm changes neither a config nor a secret."""

import shutil

import pytest
import yaml

from emulator import InputError, Settings
from emulator.deploy.compose import compose_file
from emulator.deploy.deployment import Deployment
from nodes.transport.keys import new_keys
from tests.cases import ROOT

HALL = "format_version = 1\n[stripe]\npositions_m = [[1, 2]]\n[ues]\npositions_m = [[0, 0]]\n"


def write_keys(folder):
    for keys in new_keys(["ap1", "cpu"]):
        (folder / f"{keys.name}.key").write_text(keys.to_json())


def stack(folder):
    settings = Settings(topology=folder / "hall.toml", algo=f"{folder}/my_receiver.py:MyReceiver")
    return yaml.safe_load(compose_file(settings, Deployment(True, folder, ROOT, "mine", str(folder))))


@pytest.fixture
def folder(tmp_path):
    (tmp_path / "hall.toml").write_text(HALL)
    shutil.copy(ROOT / "examples" / "my_receiver.py", tmp_path)
    write_keys(tmp_path)
    return tmp_path


def test_just_the_changed_file_gets_a_new_name_and_keeps_its_place(folder):
    before = stack(folder)
    (folder / "hall.toml").write_text(HALL + "# edited\n")
    after = stack(folder)
    [new_name] = after["configs"].keys() - before["configs"].keys()
    assert {"source": new_name, "target": "/topology/hall.toml"} in after["services"]["harness"]["configs"]
    assert (after["secrets"], after["services"]["ap1"]) == (before["secrets"], before["services"]["ap1"])


def test_new_keys_get_new_names_and_keep_their_places(folder):
    before = stack(folder)
    write_keys(folder)
    after = stack(folder)
    assert not after["secrets"].keys() & before["secrets"].keys()
    [secret] = after["services"]["ap1"]["secrets"]
    assert (secret["target"], after["secrets"][secret["source"]]) == ("ap1.key", {"file": "./ap1.key"})


def test_nodes_come_back_for_the_next_run_and_the_harness_runs_once(folder):
    services = stack(folder)["services"]
    restarts = {name: service["deploy"]["restart_policy"]["condition"] for name, service in services.items()}
    assert restarts == {"harness": "none", "cpu": "any", "ap1": "any"}


def test_any_file_that_is_too_large_for_swarm_is_refused(folder):
    with (folder / "my_receiver.py").open("a") as file:
        file.write("# a long table\n" * 40_000)
    with pytest.raises(InputError, match=r"my_receiver\.py is larger than the 500 kB"):
        stack(folder)
