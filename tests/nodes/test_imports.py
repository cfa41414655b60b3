import subprocess
import sys

SCRIPT = """
import sys
before = set(sys.modules)
import nodes.process.program
from emulator import Receiver
new = {name.partition(".")[0] for name in set(sys.modules) - before}
print(*(name for name in new - set(sys.stdlib_module_names) if "cython" not in name and name[0] != "_"))
"""


def test_a_node_with_a_users_receiver_loads_only_its_five_libraries():
    loaded = subprocess.run(
        [sys.executable, "-c", SCRIPT], capture_output=True, text=True, check=True, timeout=60
    )
    assert set(loaded.stdout.split()) == {
        "emulator",
        "msgpack",
        "msgpack_numpy",
        "nodes",
        "numpy",
        "xxhash",
        "zmq",
    }
