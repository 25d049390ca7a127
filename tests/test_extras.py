import json
import re
import subprocess
import sys
from importlib import metadata
from pathlib import Path
from types import SimpleNamespace
from urllib.parse import urlsplit

import pytest
from twinblur import _extras

HEAVY = {"astropy", "dask", "imagecodecs", "matplotlib", "scipy", "tifffile", "vamas", "xarray"}
HEAVY |= {"brukeropus", "h5py", "igor2", "liffile", "mrcfile", "nd2", "pylibCZIrw", "spcfile"}
HEAVY |= {"python_calamine", "wdf", "zarr", "rasterio", "charset_normalizer"}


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
        f'[plot] @ git+file://localhost{urlsplit(tmp_path.as_uri()).path}@abc"': git
        | {"url": tmp_path.as_uri()},
        't.git@abc#subdirectory=part"': git | {"subdirectory": "part"},
        f'install "{tmp_path}[plot]"': {"url": tmp_path.as_uri(), "dir_info": {}},
        'install ".[plot]"': {"url": (tmp_path / "gone.whl").as_uri()},
    }
    for command, origin in origins.items():
        record = SimpleNamespace(read_text=lambda _, origin=origin: json.dumps(origin))
        monkeypatch.setattr(metadata, "distribution", lambda _, record=record: record)
        with pytest.raises(ImportError) as error:
            _extras.require("absent_package.part", "plot")
        assert command in str(error.value)


def test_every_extra_that_is_asked_for_exists_and_is_part_of_all():
    root = Path(__file__).parents[1]
    source = "".join(path.read_text("utf-8") for path in root.glob("python/**/*.py"))
    asked = set(re.findall(r'require\("[\w.]+", "(\w+)"\)', source))
    project = (root / "pyproject.toml").read_text()
    in_all = re.search(r"(?ms)^all = (.*?)^dev", project)[1]
    assert {"plot", "czi"} <= asked <= set(re.findall(r"(?m)^(\w+) = \[", project))
    assert asked <= set(re.findall(r"\w+", in_all))
