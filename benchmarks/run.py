"""Time lcpkit beside its peers, and rewrite the measured sections of docs/performance.md."""

import argparse
import json
import re
import signal
import subprocess
import sys
import tempfile
from pathlib import Path
from statistics import geometric_mean

import numpy as np
import scipy.sparse as sp
from matplotlib.figure import Figure

import machine
import programs
import repeated
from judge import TOL
from lcpkit import gallery

HERE = Path(__file__).parent
PAGE = HERE.parent / "docs" / "performance.md"
# Debian packages these for its own Python.
DEBIAN = ("siconos", "petsc")
# The problem, the peer of the target, the least speed-up wanted, and other peers.
RACES = {
    "obstacle 1024²": (lambda: gallery.obstacle(1024), "pyamg", 1, ""),
    "obstacle 512²": (
        lambda: gallery.obstacle(512),
        "numba_psor",
        15,
        "piqp osqp petsc active_set",
    ),
    "obstacle 48³": (lambda: gallery.obstacle(48, 3), "numba_psor", 4, ""),
    "optimal stopping 512²": (lambda: gallery.optimal_stopping(512), "numba_psor", 8, ""),
    "American put 10,000": (
        lambda: gallery.american_put(10_000),
        "numba_psor",
        200,
        "petsc active_set",
    ),
    "He's box 1000²": (lambda: gallery.he_box(1000), "numba_psor", 3, ""),
    "torsion 500²": (lambda: gallery.torsion(500), "pyamg", 0.5, ""),
    "bearing 500²": (lambda: gallery.journal_bearing(500), "pyamg", 0.5, ""),
    "triangle mesh 500²": (lambda: gallery.triangle_mesh(500), "pyamg", 0.5, ""),
    "dense definite 10": (lambda: gallery.dense_spd(10), "quantecon", 1, "siconos piqp"),
    "dense definite 100": (lambda: gallery.dense_spd(100), "quantecon", 3, "siconos piqp osqp"),
    "dense definite 1,000": (lambda: gallery.dense_spd(1000), "active_set", 1.5, "piqp osqp"),
    "dense monotone 500": (lambda: gallery.dense_monotone(500), "active_set", 1.2, "siconos"),
}


def measure(solver: str, path: Path, limit: int) -> tuple[float, str]:
    """The time, infinite unless the answer is right, and a cell for the table."""
    python = "/usr/bin/python3" if solver in DEBIAN else sys.executable
    if not Path(python).exists():
        return np.inf, "not run"
    done = subprocess.run(
        [python, "-B", HERE / "worker.py", solver, path, str(limit)], capture_output=True, text=True
    )
    if done.returncode:
        return np.inf, f"over {limit} s" if done.returncode == -signal.SIGALRM else "not run"
    seconds, error = json.loads(done.stdout.splitlines()[-1])
    if error <= TOL or solver == "pyamg":
        return seconds, f"{1e3 * seconds:.3g} ms" if seconds < 0.9 else f"{seconds:.3g} s"
    return np.inf, f"residual {error:.0e}"


def races(limit: int) -> str:
    lines = ["| problem | lcpkit | peer | speed-up | target | other peers |", "| --- " * 6 + "|"]
    ratios = {}
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "problem.npz"
        for name, (make, peer, target, others) in RACES.items():
            p = make()
            matrix = (
                {k: getattr(p.M, k) for k in ("data", "indices", "indptr")}
                if sp.issparse(p.M)
                else {"M": p.M}
            )
            np.savez(path, q=p.q, lower=p.lower, upper=p.upper, **matrix)
            (ours, our_cell), (theirs, their_cell) = (
                measure(s, path, 120) for s in ("lcpkit", peer)
            )
            ratio = ratios[f"{name} ({peer})"] = theirs / ours
            rest = "; ".join(f"{s} {measure(s, path, limit)[1]}" for s in others.split())
            verdict = f"{target}x" + ("" if ratio >= target else ", **missed**")
            lines.append(
                f"| {name} | {our_cell} | {peer} {their_cell} | {ratio:.3g}x | {verdict} | {rest} |"
            )
            print(lines[-1], flush=True)
    figure = Figure(figsize=(8, 4.5), layout="constrained")
    axes = figure.subplots()
    axes.barh(list(ratios), np.array(list(ratios.values())) - 1, left=1)
    axes.plot(
        [race[2] for race in RACES.values()], list(ratios), "k|", markersize=14, label="target"
    )
    axes.set(xscale="log", xlabel="the peer's time over lcpkit's")
    axes.invert_yaxis()
    axes.legend()
    figure.savefig(PAGE.with_name("speedups.png"), dpi=80)
    return "\n".join([*lines, "", "![Speed-ups and their targets](speedups.png)"])


def contact(folder: Path, limit: int) -> str:
    lines, ratios = ["| problem | order | lcpkit | QuantEcon |", "| --- " * 4 + "|"], []
    for path in sorted(folder.glob("friction*/*.npz")):
        order = len(np.load(path)["q"])
        # A dense tableau of a larger order takes too long to be worth starting.
        if 200 <= order <= 2000:
            (ours, our_cell), (theirs, their_cell) = (
                measure(s, path, limit) for s in ("lcpkit", "quantecon")
            )
            lines.append(
                f"| {path.parent.name}/{path.stem} | {order} | {our_cell} | {their_cell} |"
            )
            if np.isfinite(theirs):
                ratios.append(theirs / min(ours, limit))
    mean, count = geometric_mean(ratios), len(ratios)
    summary = f"On the {count} that QuantEcon solves, the geometric mean speed-up is {mean:.3g}x."
    return "\n".join([*lines, "", summary])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "sections",
        nargs="*",
        help="races, repeated, scaling, bandwidth, contact, programs; all by default",
    )
    parser.add_argument("--limit", type=int, default=60, help="seconds allowed to the other peers")
    parser.add_argument(
        "--corpus", type=Path, help="holds friction*/*.npz and qp/*.mat, for contact and programs"
    )
    args = parser.parse_args()
    sections = {
        "races": lambda: races(args.limit),
        "repeated": repeated.repeated,
        "scaling": machine.scaling,
        "bandwidth": machine.bandwidth,
    }
    if args.corpus:
        sections["contact"] = lambda: contact(args.corpus, args.limit)
        sections["programs"] = lambda: programs.programs(args.corpus / "qp")
    if unknown := set(args.sections) - set(sections):
        parser.error(f"cannot run {', '.join(unknown)}; the choices are {', '.join(sections)}")
    for name in args.sections or sections:
        print(text := sections[name](), flush=True)
        between = f"(?<=<!-- {name} -->\n).*?(?=<!-- end -->)"
        PAGE.write_text(re.sub(between, text + "\n", PAGE.read_text(), count=1, flags=re.S))


if __name__ == "__main__":
    main()
