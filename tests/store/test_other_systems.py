"""What macOS and Windows need, with stand-ins for them. scripts/other_systems.sh runs the real thing."""

import os
import sys

import pytest
from support import assert_same, small

from gpumis.store import system


def test_macos_is_asked_to_flush_the_drive(tmp_path, monkeypatch):
    asked = []
    monkeypatch.setattr(sys, "platform", "darwin")
    monkeypatch.setattr("fcntl.F_FULLFSYNC", 51, raising=False)
    monkeypatch.setattr("fcntl.fcntl", lambda _, request: asked.append(request))
    system.sync_folder(tmp_path)
    assert asked == [51]


@pytest.mark.parametrize("code", [5, 32])
def test_a_file_that_windows_calls_busy_is_waited_for(code, path, monkeypatch):
    replace, refused = os.replace, set()

    def busy_at_first(draft, file):
        if file == path / "zarr.json" and draft not in refused:
            refused.add(draft)
            error = PermissionError(13, "Access denied")
            error.winerror = code
            raise error
        replace(draft, file)

    monkeypatch.setattr(os, "replace", busy_at_first)
    assert_same(small("fpt", out=path), small("fpt"))
    assert refused
