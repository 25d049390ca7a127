"""Deconvolve a pair from Zarr to Zarr on a local cluster whose workers have 1 GiB each."""

from __future__ import annotations

import argparse
import resource
import sys
import tempfile
import time
from pathlib import Path

import dask.array as da
import distributed
import numpy as np
import twinblur
from scipy import ndimage

SIGMA, STRETCH, NOISE, CHUNK, CELL = 2.0, 2, 0.01, 1024, 16
GIB = 2**30


def record(size: int, folder: Path) -> None:
    """Store a patchwork of random cells that never repeats, and two recordings of it."""
    random = da.random.default_rng(0)
    cells = random.random((size // CELL,) * 2, chunks=CHUNK // CELL, dtype=np.float32)
    truth = cells.map_blocks(np.kron, np.ones((CELL, CELL), np.float32), chunks=(CHUNK, CHUNK))
    truth.to_zarr(folder / "truth.zarr")
    for name, sigma in [("narrow", SIGMA), ("wide", STRETCH * SIGMA)]:
        blurred = truth.map_overlap(
            ndimage.gaussian_filter, depth=round(4 * sigma), boundary="none", sigma=sigma
        )
        noise = random.standard_normal(truth.shape, chunks=CHUNK, dtype=np.float32)
        (blurred + np.float32(NOISE) * noise).to_zarr(folder / f"{name}.zarr")


def peak_memory() -> int:
    """The most bytes that this process has held."""
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (
        1 if sys.platform == "darwin" else 1024
    )


def run(size: int, folder: Path, client: distributed.Client) -> None:
    record(size, folder)
    client.restart()  # so that the workers' peaks are those of the deconvolution
    workers = set(client.nthreads())
    narrow, wide, truth = (da.from_zarr(folder / f"{n}.zarr") for n in ("narrow", "wide", "truth"))

    start = time.perf_counter()
    result = twinblur.deconvolve(narrow, wide, STRETCH)
    fitted = time.perf_counter()
    result.restored.to_zarr(folder / "restored.zarr")
    stored = time.perf_counter()
    peaks = client.run(peak_memory)

    restored = da.from_zarr(folder / "restored.zarr")
    before, after = da.compute(*((one - truth).std(dtype=float) for one in (narrow, restored)))
    print(f"{size} x {size} float32, {narrow.nbytes / GIB:.3g} GiB a recording")
    print(f"time: {fitted - start:.1f} s to fit, {stored - fitted:.1f} s to restore and store")
    print(
        f"peak memory: {max(peaks.values()) / GIB:.2f} GiB in the fullest of {len(peaks)} workers "
        f"({len(workers - set(peaks))} restarted), {peak_memory() / GIB:.2f} GiB in the client"
    )
    print(f"RMS error: {before:.4f} recorded, {after:.4f} restored")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--size", type=int, default=16384, help=f"a multiple of {CHUNK}")
    parser.add_argument("--workers", type=int, default=2)
    parser.add_argument("--folder", help="for the temporary files: 16 bytes a pixel")
    options = parser.parse_args()
    if options.size < CHUNK or options.size % CHUNK:
        parser.error(f"--size must be a multiple of {CHUNK}")
    with (
        tempfile.TemporaryDirectory(dir=options.folder) as folder,
        distributed.LocalCluster(
            n_workers=options.workers,
            threads_per_worker=1,
            memory_limit=GIB,
            host="127.0.0.1",
            scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
            local_directory=folder,
        ) as cluster,
        distributed.Client(cluster) as client,
    ):
        run(options.size, Path(folder), client)


if __name__ == "__main__":
    main()
