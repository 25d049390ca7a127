"""Every snippet, command and example in the manual runs as it is printed."""

import re
import runpy
import shlex
from pathlib import Path

import matplotlib
import numpy as np
import pytest
from skimage import data
from twinblur import io, simulate
from twinblur._cli import main

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
each_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)


def blocks(page, language):
    return re.finditer(rf"^```{language}\n(.*?)^```", page.read_text("utf-8"), re.M | re.S)


@pytest.fixture(autouse=True)
def users_folder(tmp_path, monkeypatch):
    """A working folder with the files that the manual speaks of."""
    monkeypatch.chdir(tmp_path)
    matplotlib.use("agg")
    x = np.arange(550.0, 950)
    lines = sum(np.exp(-(((x - place) / 3) ** 2)) for place in (640, 651, 720, 810, 860))
    narrow, wide, _ = simulate.pair(lines, simulate.gaussian(3), 2, noise=0.002, seed=0)
    io.write("slit_50um.txt", narrow, x=x)
    io.write("slit_100um.txt", wide, x=x)
    np.savetxt("both.csv", np.c_[x, narrow, wide], delimiter=",", header="x,50um,100um")
    scene = data.camera()[100:196, 200:296]
    narrow, wide, _ = simulate.pair(scene, simulate.gaussian(1.5), 2, noise=0.5, seed=0)
    for name in ("open.tif", "frame1.tif", "frame2.tif", "map250.fits"):
        io.write(name, narrow)
    for name in ("stopped.tif", "map500.fits"):
        io.write(name, wide)


@each_page
def test_python_snippets_run_in_order(page):
    names = {"__name__": "__main__"}
    for block in blocks(page, "python"):
        padding = "\n" * block.string.count("\n", 0, block.start(1))  # for true line numbers
        exec(compile(padding + block[1], str(page), "exec"), names)


@each_page
def test_commands_succeed(page):
    for block in blocks(page, "sh"):
        for program, *arguments in filter(None, map(shlex.split, block[1].splitlines())):
            assert program != "twinblur" or main(arguments) == 0, arguments


@pytest.mark.parametrize("script", sorted(ROOT.glob("examples/*.py")), ids=lambda path: path.name)
def test_examples_run(script, monkeypatch, capsys):
    monkeypatch.setattr("sys.argv", [str(script)])
    names = runpy.run_path(str(script), run_name="__main__")
    assert capsys.readouterr().out
    if script.stem in ("spectrum", "micrograph"):
        assert names["after"] < 0.6 * names["before"]


@each_page
def test_links_lead_somewhere(page):
    targets = re.findall(r"\]\((?!https?:)([^)#\s]+\.\w+)[)#]", page.read_text("utf-8"))
    assert [target for target in targets if not (page.parent / target).exists()] == []
