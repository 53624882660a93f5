//! Solvers for complementarity problems.
