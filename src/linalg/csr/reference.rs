//! Plain dense arithmetic and seeded data, against which the tests of `linalg` check their results.

use super::Csr;

/// A matrix as its rows.
pub(crate) type Rows = Vec<Vec<f64>>;

pub(crate) fn from_fn(m: usize, n: usize, mut entry: impl FnMut(usize, usize) -> f64) -> Rows {
    Vec::from_iter((0..m).map(|i| Vec::from_iter((0..n).map(|j| entry(i, j)))))
}

/// Integers from -9 to 9, whose sums of products are exact in any order.
pub(crate) fn integers(n: usize, seed: u64) -> Vec<f64> {
    let mut rng = fastrand::Rng::with_seed(seed);
    Vec::from_iter((0..n).map(|_| f64::from(rng.i32(-9..=9))))
}

/// Such integers at about `density` of the places.
pub(crate) fn random(m: usize, n: usize, density: f64, seed: u64) -> Rows {
    let mut rng = fastrand::Rng::with_seed(seed);
    from_fn(m, n, |_, _| {
        f64::from(rng.i32(-9..=9) * i32::from(rng.f64() < density))
    })
}

/// Sets the diagonal so that each row is strictly dominant.
pub(crate) fn dominant(mut a: Rows) -> Rows {
    for (i, row) in a.iter_mut().enumerate() {
        row[i] = 1.0 + row.iter().map(|v| v.abs()).sum::<f64>();
    }
    a
}

pub(crate) fn positive_definite(n: usize, density: f64, seed: u64) -> Rows {
    let a = random(n, n, density, seed);
    dominant(from_fn(n, n, |i, j| a[i.max(j)][i.min(j)]))
}

/// The five-point Laplacian on a square grid with a Dirichlet boundary.
pub(crate) fn laplacian(side: usize) -> Csr<'static> {
    let n = side * side;
    let mut triplets = Vec::from_iter((0..n).map(|i| (i, i, 4.0)));
    for i in 0..n {
        for (j, inside) in [(i + 1, (i + 1) % side != 0), (i + side, i + side < n)] {
            if inside {
                triplets.extend([(i, j, -1.0), (j, i, -1.0)]);
            }
        }
    }
    Csr::from_triplets(n, n, triplets)
}

pub(crate) fn sparse(a: &Rows) -> Csr<'static> {
    Csr::from_dense(a.len(), a[0].len(), &a.concat())
}

pub(crate) fn dense(a: &Csr<'_>) -> Rows {
    let mut rows = vec![vec![0.0; a.ncols]; a.nrows];
    (0..a.nrows).for_each(|i| a.entries(i).for_each(|(j, v)| rows[i][j] += v));
    rows
}

pub(crate) fn transpose(a: &Rows) -> Rows {
    from_fn(a[0].len(), a.len(), |i, j| a[j][i])
}

/// `a[keep, keep]`.
pub(crate) fn principal(a: &Rows, keep: &[usize]) -> Rows {
    from_fn(keep.len(), keep.len(), |i, j| a[keep[i]][keep[j]])
}

/// `a + diag(shift)`.
pub(crate) fn shifted(a: &Rows, shift: &[f64]) -> Rows {
    from_fn(a.len(), a.len(), |i, j| {
        a[i][j] + f64::from(i == j) * shift[i]
    })
}

pub(crate) fn dot(x: &[f64], y: &[f64]) -> f64 {
    x.iter().zip(y).map(|(x, y)| x * y).sum()
}

pub(crate) fn mul(a: &Rows, x: &[f64]) -> Vec<f64> {
    Vec::from_iter(a.iter().map(|row| dot(row, x)))
}

pub(crate) fn product(a: &Rows, b: &Rows) -> Rows {
    let columns = transpose(b);
    Vec::from_iter(a.iter().map(|row| mul(&columns, row)))
}

/// Fails on an absolute error above `tol`, and on NaN.
#[track_caller]
pub(crate) fn assert_close(found: &[f64], expected: &[f64], tol: f64) {
    assert_eq!(found.len(), expected.len());
    for (i, (x, y)) in found.iter().zip(expected).enumerate() {
        assert!(
            (x - y).abs() <= tol,
            "entry {i} of {} is {x}, not {y}",
            found.len()
        );
    }
}

/// Checks that `solve` turns `a x` back into a known x.
#[track_caller]
pub(crate) fn assert_solves(a: &Rows, tol: f64, solve: impl FnOnce(&mut [f64])) {
    let x = Vec::from_iter((0..a.len()).map(|i| (i as f64).cos()));
    let mut b = mul(a, &x);
    solve(&mut b);
    assert_close(&b, &x, tol);
}
