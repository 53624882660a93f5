"""Times one solver on one stored problem, in a process of its own so that it can be cut off."""

import json
import signal
import sys
from types import SimpleNamespace

import numpy as np
import scipy.sparse as sp

import solvers
import specialists
from judge import fastest, residual

if __name__ == "__main__":
    name, path, limit = sys.argv[1:]
    p = SimpleNamespace(**np.load(path))
    if hasattr(p, "side"):
        from lcpkit import gallery

        p = gallery.rough_contact(int(p.side), matrix_free=True)
    elif not hasattr(p, "M"):
        p.M = sp.csr_matrix((p.data, p.indices, p.indptr), shape=(len(p.q),) * 2)
    name, *settings = name.split(":")
    call = (vars(specialists) | vars(solvers))[name](p, *map(float, settings))
    signal.alarm(int(limit))
    seconds, z = fastest(call, 2)
    signal.alarm(0)
    print(json.dumps([seconds, residual(p, z)]))
