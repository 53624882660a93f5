"""Real problems from contact mechanics, circuits and bug reports, where a copy is at hand."""

import json
from pathlib import Path

import numpy as np
import pytest
import scipy.sparse as sp

from lcpkit import solve_lcp
from support import assert_farkas, assert_solved

CORPUS = Path(__file__).parents[2] / "shared" / "corpus"
KNOWN = json.loads((CORPUS / "known.json").read_text()) if CORPUS.exists() else {}


@pytest.mark.filterwarnings("ignore::lcpkit.LCPWarning")
@pytest.mark.parametrize("name", [name for name, known in KNOWN.items() if known != "open"])
def test_known_outcome(name):
    f = np.load(CORPUS / f"{name}.npz")
    q, lower, upper = f["q"], f["lower"], f["upper"]
    M = sp.csr_array((f["data"], f["indices"], f["indptr"]), shape=(len(q), len(q)))
    result = solve_lcp(M, q, lower=lower, upper=upper)
    if KNOWN[name] == "solvable":
        assert_solved(result, M, q, lower, upper)
    else:
        assert result.status == KNOWN[name]
    if KNOWN[name] == "infeasible":
        assert_farkas(result.certificate, M, q, lower, upper)
