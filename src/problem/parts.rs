//! The parts of a problem that its matrix does not couple.

use crate::linalg::Matrix;

/// The connected sets of `count` groups of rows, each ascending. `group` gives a row's group.
pub(crate) fn parts(
    m: &Matrix<'_>,
    count: usize,
    group: impl Fn(usize) -> usize,
) -> Vec<Vec<usize>> {
    let mut leader = Vec::from_iter(0..count);
    let find = |leader: &mut [usize], mut k: usize| {
        while leader[k] != k {
            (leader[k], k) = (leader[leader[k]], leader[k]);
        }
        k
    };
    for i in 0..m.n() {
        let mut own = find(&mut leader, group(i));
        m.for_row(i, |j, _| {
            if leader[group(j)] != own {
                let other = find(&mut leader, group(j));
                leader[own.max(other)] = own.min(other);
                own = own.min(other);
            }
        });
    }
    let mut parts = vec![Vec::new(); count];
    (0..count).for_each(|k| parts[find(&mut leader, k)].push(k));
    parts.retain(|part| !part.is_empty());
    parts
}
