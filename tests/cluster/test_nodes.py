import os
import select
import socket
from unittest.mock import patch

import psutil
import pytest
import torch

from lisa_dist import LisaError


@pytest.fixture
def nodes(ray_cluster):
    from lisa_dist.cluster import nodes

    return nodes


@pytest.mark.skipif(torch.cuda.is_available(), reason="it needs a machine without a GPU")
def test_a_gpu_that_ray_counts_and_torch_lacks_is_not_trusted(nodes, monkeypatch):
    from lisa_dist.cluster import devices

    (real,) = nodes.alive()
    monkeypatch.setattr(devices, "alive", lambda: [nodes.Node(real.id, real.address, real.cpus, gpus=1)])
    assert devices.use_gpus(None) is False
    with pytest.raises(LisaError, match=r"Ray counts 1 GPU there, and torch .* finds 0.*LD_LIBRARY_PATH"):
        devices.use_gpus(True)


def test_work_without_room_says_so_and_gives_up_in_the_end(nodes, monkeypatch):
    from lisa_dist.cluster.pool import RayPool

    if any(node.gpus for node in nodes.alive()):
        pytest.skip("it needs a machine without a GPU")
    monkeypatch.setattr(nodes, "REPLACEMENT_MINUTES", 0)
    said = []
    with pytest.raises(LisaError, match="none came in"):
        list(RayPool(said.append, "cuda").run(lambda: None, [()]))
    assert len(said) == 1 and "a node is missing" in said[0]


def test_idle_processes_can_be_ended(nodes):
    from lisa_dist.cluster.pool import RayPool
    from lisa_dist.cluster.warming import end_idle_processes

    (worker,) = map(psutil.Process, RayPool(print).results(lambda: os.getpid(), [()]))
    end_idle_processes()
    worker.wait(600)
    assert not worker.is_running()


@pytest.mark.each_ray
def test_an_embedded_ray_asks_no_other_cluster_of_this_machine_about_its_actors(ray_cluster, tmp_path):
    """Train's cleaner asks like this, and takes the workers' CPUs away if the answer is that the run is unknown."""
    import ray

    @ray.remote(max_calls=1)
    def ask():
        from ray.util.state import get_actor

        with patch.dict(os.environ, RAY_TMPDIR=str(tmp_path)), pytest.raises(Exception) as failure:
            get_actor("0" * 32, timeout=1)
        return failure.typename

    with socket.create_server(("127.0.0.1", 0)) as other:
        (tmp_path / "ray").mkdir()
        (tmp_path / "ray" / "ray_current_cluster").write_text(f"127.0.0.1:{other.getsockname()[1]}")
        assert ray.get(ask.remote()) == "ServerUnavailable"
        assert not select.select([other], [], [], 0)[0]
