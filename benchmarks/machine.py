"""Growth with size, peak memory, and how near the sweep is to memory bandwidth."""

import multiprocessing
import resource
import warnings
from concurrent.futures import ProcessPoolExecutor

import numpy as np

from judge import TOL, fastest, residual
from lcpkit import gallery, methods, solve_lcp


def _resident() -> int:
    with open("/proc/self/statm") as file:
        return int(file.read().split()[1]) * resource.getpagesize()


def _obstacle(side: int) -> tuple[float, float, bool]:
    p = gallery.obstacle(side)
    size, before = p.M.data.nbytes + p.M.indices.nbytes + p.M.indptr.nbytes, _resident()
    result = solve_lcp(p.M, p.q)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024
    return result.time, (peak - before) / size, residual(p, result.z) <= TOL


def scaling() -> str:
    lines = [
        "| obstacle problem | time | peak memory added, in sizes of M | solved |",
        "| --- | --- | --- | --- |",
    ]
    for side in (1000, 3163):
        with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as fresh:
            seconds, memory, solved = fresh.submit(_obstacle, side).result()
        lines.append(f"| {side**2:,} unknowns | {seconds:.3g} s | {memory:.1f} | {solved} |")
    return "\n".join(lines)


def bandwidth() -> str:
    p, block = gallery.he_box(1000), np.ones(20_000_000)
    lines = [f"One core reads memory at {block.nbytes / fastest(block.max)[0] / 1e9:.1f} GB/s.", ""]
    lines += ["| threads | one sweep of He's box problem | traffic |", "| --- | --- | --- |"]

    def sweeps(count: int, threads: int) -> float:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            method = methods.PSOR(omega=0.5)
            return fastest(
                lambda: solve_lcp(p.M, p.q, method, upper=p.upper, max_iter=count, threads=threads)
            )[0]

    for threads in (1, 2):
        seconds = (sweeps(42, threads) - sweeps(2, threads)) / 40
        # A sweep over a repeated stencil reads q, both bounds and z, and writes z.
        lines.append(
            f"| {threads} | {1e3 * seconds:.1f} ms | {5 * p.q.nbytes / seconds / 1e9:.1f} GB/s |"
        )
    return "\n".join(lines)
