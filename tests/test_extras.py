import json
import subprocess
import sys
from importlib import metadata
from types import SimpleNamespace

import pytest
from twinblur import _extras

HEAVY = {"astropy", "dask", "imagecodecs", "matplotlib", "scipy", "tifffile", "vamas", "xarray"}


def test_importing_the_package_loads_no_extra():
    code = "import sys, twinblur; twinblur.io.read, twinblur.simulate.pair; print(*sys.modules)"
    loaded = subprocess.run(
        [sys.executable, "-c", code], capture_output=True, check=True, text=True
    )
    assert not HEAVY & set(loaded.stdout.split())


def test_a_missing_extra_gives_a_command_that_names_the_source(monkeypatch, tmp_path):
    git = {"url": "https://example.invalid/t.git", "vcs_info": {"vcs": "git", "commit_id": "abc"}}
    origins = {
        'install "twinblur[plot] @ git+https://example.invalid/t.git@abc"': git,
        f'install "{tmp_path}[plot]"': {"url": tmp_path.as_uri(), "dir_info": {}},
        'install ".[plot]"': {"url": (tmp_path / "gone.whl").as_uri()},
    }
    for command, origin in origins.items():
        record = SimpleNamespace(read_text=lambda _, origin=origin: json.dumps(origin))
        monkeypatch.setattr(metadata, "distribution", lambda _, record=record: record)
        with pytest.raises(ImportError) as error:
            _extras.require("absent_package.part", "plot")
        assert command in str(error.value)
