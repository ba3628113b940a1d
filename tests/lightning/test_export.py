import numpy as np
import pytest
import torch

import cgad
from cgad.lightning import export
from tests.lightning.conftest import SMALL, small
from tests.plants import faulty

pytestmark = pytest.mark.filterwarnings("ignore")


@pytest.mark.parametrize("name", SMALL)
def test_an_exported_network_gives_what_the_module_does_at_any_batch_size(name, data):
    onnxruntime = pytest.importorskip("onnxruntime")
    module = small(name, data)
    for weight in module.parameters():  # Some layers start at zero, and would hide others.
        weight.data += 0.1 * torch.randn_like(weight)
    torch.export.save(module.export(), "network.pt2")
    module.to_onnx("network.onnx")
    assert module.training and all(weight.requires_grad for weight in module.parameters())
    program = torch.export.load("network.pt2").module()
    session = onnxruntime.InferenceSession("network.onnx", providers=["CPUExecutionProvider"])

    new = faulty().assign(constant=7.0)
    new = new.mask(np.random.default_rng(0).random(new.shape) < 0.05)
    windows, seen = (torch.cat(part) for part in zip(*data.dataloader(new), strict=True))
    for rows in (slice(None), slice(160, 161), slice(0, 2)):
        batch = windows[rows], seen[rows]
        with torch.no_grad():
            wanted, exported = module.eval()._outputs(*batch), program(*batch)
        assert len(wanted) == (1 if name in ("te-gcn", "gru") else 2)
        run = session.run(None, {"windows": batch[0].numpy(), "seen": batch[1].numpy()})
        for outputs in (exported, run):
            for found, true in zip(outputs, wanted, strict=True):
                np.testing.assert_allclose(found, true, rtol=1e-3, atol=1e-4)


def test_a_missing_extra_is_named(data, monkeypatch):
    monkeypatch.setattr(export, "find_spec", lambda name: None)
    with pytest.raises(cgad.ConfigError, match=r"cgad\[export\]"):
        small("ae", data).to_onnx("network.onnx")
