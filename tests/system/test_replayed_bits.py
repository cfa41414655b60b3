"""The replay of a program has the very bits of the nodes, since the program may magnify the last one."""

from dataclasses import replace

from emulator import Settings, launch


def test_ep_under_clusters_equals_its_replay_exactly():
    sizes = Settings(aps=4, ues=5, tau_c=40, tau_p=4, seed=182, blocks=2, probe=False)
    report = launch(replace(sizes, algo="ep", modulation="16qam", clusters="window:2"))
    assert report.check.max_error == 0
