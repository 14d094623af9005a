"""A kernel is compiled again when its own code or what it calls has changed, and only then."""

import importlib
import sys

import pytest

HEADER = "from agents.common import inlined, kernel\n"


def test_an_edit_recompiles_just_the_kernels_that_it_can_reach(tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    (tmp_path / "caller.py").write_text(f"{HEADER}from piece import part\n@kernel\ndef f(): return part()")
    (tmp_path / "bystander.py").write_text(f"{HEADER}@kernel\ndef f(): return 7")

    def values_and_cache_hits(part):
        (tmp_path / "piece.py").write_text(f"{HEADER}@inlined\ndef part(): return {part}")
        importlib.invalidate_caches()
        kernels = [importlib.import_module(name).f for name in ("caller", "bystander")]
        found = [(kernel(), kernel.stats.cache_hits.total()) for kernel in kernels]
        for name in ("caller", "bystander", "piece"):
            del sys.modules[name]
        return found

    assert values_and_cache_hits(1) == [(1, 0), (7, 0)]
    assert values_and_cache_hits(1) == [(1, 1), (7, 1)]
    assert values_and_cache_hits(2) == [(2, 0), (7, 1)]


@pytest.mark.parametrize("kept_share", [0, 0.5])
@pytest.mark.parametrize("ending", ["nbi", "nbc"])
def test_a_damaged_cache_is_compiled_again_and_mended(tmp_path, monkeypatch, ending, kept_share):
    monkeypatch.syspath_prepend(tmp_path)
    (tmp_path / "cached.py").write_text(f"{HEADER}@kernel\ndef f(): return 7")

    def value_and_cache_hits():
        kernel = importlib.import_module("cached").f
        found = kernel(), kernel.stats.cache_hits.total()
        del sys.modules["cached"]
        return found

    assert value_and_cache_hits() == (7, 0)
    (file,) = tmp_path.rglob(f"*.{ending}")
    file.write_bytes(file.read_bytes()[: int(kept_share * file.stat().st_size)])
    assert [value_and_cache_hits() for _ in range(2)] == [(7, 0), (7, 1)]
