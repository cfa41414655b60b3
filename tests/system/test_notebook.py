"""The tour, and an interrupt, in a real Jupyter kernel."""

import asyncio
from contextlib import asynccontextmanager

import nbformat
import psutil
import pytest
from jupyter_client.manager import AsyncKernelManager
from nbclient import NotebookClient

from tests.cases import ROOT
from tests.command import survivors

pytestmark = pytest.mark.slow


@asynccontextmanager
async def kernel(folder):
    manager = AsyncKernelManager(kernel_name="python3")
    await manager.start_kernel(cwd=str(folder))
    try:
        yield manager
    finally:
        await manager.shutdown_kernel(now=True)


async def test_the_tour_runs_with_pictures_and_no_warning(tmp_path):
    tour = nbformat.read(ROOT / "examples" / "tour.ipynb", 4)
    async with kernel(tmp_path) as manager:
        runner = NotebookClient(tour, km=manager, timeout=600)
        try:
            await runner.async_execute()
        finally:
            runner.kc.stop_channels()
    outputs = [output for cell in tour.cells for output in cell.get("outputs", ())]
    pages = "".join(output.get("data", {}).get("text/html", "") for output in outputs)
    assert [output.text for output in outputs if output.output_type == "stream"] == []
    assert sum("image/png" in output.data for output in outputs) == 3
    assert "Projection" in pages and "Warning" not in pages


async def run_cell(client, source, watch=None):
    """The messages that it gives. `watch` is awaited with each one's HTML."""
    asked, messages = client.execute(source), []
    while True:
        message = await client.get_iopub_msg(timeout=120)
        if message["parent_header"].get("msg_id") != asked:
            continue
        if message["content"].get("execution_state") == "idle":
            await client.get_shell_msg(timeout=120)
            return messages
        messages.append(message["content"])
        if watch:
            await watch(message["content"].get("data", {}).get("text/html", ""))


@pytest.mark.parametrize(
    ("study", "bar"),
    [("launch(Settings(aps=3, blocks=10**7))", "blocks"), ("sweep(Settings(aps=3), drops=10**5)", "drops")],
)
async def test_an_interrupt_leaves_no_process_and_a_kernel_that_works(tmp_path, study, bar):
    children = []
    async with kernel(tmp_path) as manager:

        async def interrupt_once_it_is_under_way(html):
            if "<progress" in html and bar in html and 'value="0"' not in html and not children:
                children.extend(psutil.Process(manager.provisioner.pid).children(recursive=True))
                await manager.interrupt_kernel()

        client = manager.client()
        client.start_channels()
        await client.wait_for_ready(120)
        await run_cell(client, "from emulator import *")
        assert "interrupted" in str(await run_cell(client, study, interrupt_once_it_is_under_way))
        assert children and await asyncio.to_thread(survivors, children) == []

        broken = "class Broken(Receiver):\n    def update(self, H_hat, Sigma, side):\n        return 1 / 0\n"
        await run_cell(client, broken)
        messages = await run_cell(client, "launch(Settings(aps=2, algo=Broken))")
        client.stop_channels()
    assert "line 3: return 1 / 0" in next(message["evalue"] for message in messages if "evalue" in message)
