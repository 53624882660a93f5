//! The Jacobian of a map: its own where it has a finite one, and otherwise finite differences.
//!
//! Differences are one-sided and stay within the bounds. Where the pattern is known, columns that
//! share no row move together (Curtis, Powell and Reid, 1974).
//!
//! ```text
//! D(h)[:, j] = (F(z + h size[j] e_j) - F(z)) / (h size[j])
//! J = D(h) + O(h),   or   J = 2 D(h) - D(2 h) + O(h^2)
//! ```

use super::model::{Model, Point};
use crate::linalg::Csr;
use crate::monitor::{Monitor, Progress};

/// A column that changes no row by this fraction of its value was lost to rounding.
const MIN_CHANGE: f64 = 1e-11;
/// The factor by which the step of such a column grows.
const STEP_GROWTH: f64 = 1e4;
/// How often a column is tried again, which covers a size that is wrong by 16 decades.
const MAX_RETRIES: usize = 4;
/// The square root of the machine epsilon, at which a first-order difference's truncation and rounding balance.
const PLAIN_STEP: f64 = 1.5e-8;
/// A thousandth of that, which trades rounding for less truncation.
const FINE_STEP: f64 = 1.5e-11;
/// About the cube root of the machine epsilon, the same balance for second order.
const SECOND_ORDER_STEP: f64 = 8e-6;

/// One term of a difference formula.
struct Quotient {
    /// h, as a fraction of each unknown's size.
    step: f64,
    weight: f64,
}

/// How differences are taken.
#[derive(Clone, Copy)]
pub(super) enum Differences {
    Plain,
    /// With a short step, for unknowns that are large beside the range over which F bends.
    Fine,
    /// By Richardson's extrapolation from two longer steps.
    SecondOrder,
}

impl Differences {
    /// The difference quotients whose weighted sum is the derivative.
    fn quotients(self) -> &'static [Quotient] {
        match self {
            Self::Plain => &[Quotient {
                step: PLAIN_STEP,
                weight: 1.0,
            }],
            Self::Fine => &[Quotient {
                step: FINE_STEP,
                weight: 1.0,
            }],
            Self::SecondOrder => &[
                Quotient {
                    step: SECOND_ORDER_STEP,
                    weight: 2.0,
                },
                Quotient {
                    step: 2.0 * SECOND_ORDER_STEP,
                    weight: -1.0,
                },
            ],
        }
    }
}

/// Groups of columns that share no row.
pub(super) struct Colouring {
    /// The transposed pattern.
    columns: Csr<'static>,
    groups: Vec<Vec<usize>>,
}

impl Colouring {
    /// Gives each of the `wanted` columns the first group that it fits.
    fn new(
        pattern: &Csr<'_>,
        wanted: impl Iterator<Item = usize>,
        mon: &mut Monitor<'_>,
    ) -> Progress<Self> {
        let (columns, n) = (pattern.transpose(), pattern.ncols);
        let mut groups: Vec<Vec<usize>> = Vec::new();
        // The last entry stands for the columns that have no group yet.
        let (mut group_of, mut barred_for) = (vec![n; n], vec![usize::MAX; n + 1]);
        for j in wanted {
            let mut work = 0;
            for (i, _) in columns.entries(j) {
                let neighbours = pattern.row(i).0;
                neighbours
                    .iter()
                    .for_each(|&k| barred_for[group_of[k as usize]] = j);
                work += neighbours.len();
            }
            mon.add_work(work as f64)?;
            group_of[j] = (0..groups.len())
                .find(|&g| barred_for[g] != j)
                .unwrap_or(groups.len());
            groups.resize(groups.len().max(group_of[j] + 1), Vec::new());
            groups[group_of[j]].push(j);
        }
        Ok(Self { columns, groups })
    }
}

impl Model<'_> {
    /// `sizes` holds the typical size of each unknown, or nothing if that is not yet known.
    pub(super) fn jacobian(
        &self,
        at: &Point,
        sizes: &[f64],
        mon: &mut Monitor<'_>,
    ) -> Progress<Csr<'static>> {
        let n = self.n();
        mon.count("jacobians", 1);
        let movable = || (0..n).filter(|&j| !self.is_fixed(j));
        let own = if self.trusted.get() {
            self.map.jacobian(&at.z)?
        } else {
            None
        };
        let Some(own) = own else {
            let pattern = self.map.sparsity().filter(|_| self.trusted.get());
            if let Some(pattern) = pattern.filter(|_| self.colouring.get().is_none()) {
                self.check_memory(pattern.nnz())?;
                let colouring = Colouring::new(pattern, movable(), mon)?;
                self.colouring.get_or_init(|| colouring);
            }
            let mut triplets = Vec::new();
            for &Quotient { step, weight } in self.differences.get().quotients() {
                let derivatives =
                    self.derivatives(pattern.and(self.colouring.get()), at, (step, sizes), mon)?;
                triplets.extend(derivatives.into_iter().map(|(i, j, v)| (i, j, weight * v)));
            }
            self.check_memory(triplets.len())?;
            return Ok(Csr::from_triplets(n, n, triplets));
        };
        self.check_memory(own.nnz())?;
        if own.values.iter().all(|v| v.is_finite()) {
            own.check("jac(z)", n, n)?;
            return Ok(own);
        }
        // An infinite derivative, such as that of a square root at zero, is better served by a secant.
        let pattern = Csr {
            values: vec![1.0; own.nnz()].into(),
            ..own.view()
        };
        pattern.check("jac(z)", n, n)?;
        let entries = || (0..n).flat_map(|i| own.entries(i).map(move |(j, v)| (i, j, v)));
        let mut sound = vec![true; n];
        entries().for_each(|(_, j, v)| sound[j] &= v.is_finite());
        let colouring = Colouring::new(&pattern, movable().filter(|&j| !sound[j]), mon)?;
        let mut triplets = self.derivatives(Some(&colouring), at, (PLAIN_STEP, sizes), mon)?;
        triplets.extend(entries().filter(|entry| sound[entry.1]));
        Ok(Csr::from_triplets(n, n, triplets))
    }

    /// The nonzero entries in the columns of `colouring`, or else in all that can move.
    fn derivatives(
        &self,
        colouring: Option<&Colouring>,
        at: &Point,
        (relative_step, sizes): (f64, &[f64]),
        mon: &mut Monitor<'_>,
    ) -> Progress<Vec<(usize, usize, f64)>> {
        let n = self.n();
        let groups = colouring.map_or_else(
            || {
                (0..n)
                    .filter(|&j| !self.is_fixed(j))
                    .map(|j| vec![j])
                    .collect()
            },
            |colouring| colouring.groups.clone(),
        );
        let (mut moved, mut values, mut found) = (at.z.clone(), vec![0.0; n], Vec::new());
        let mut capacity = 0;
        for mut pending in groups {
            // The number of entries is not known beforehand, so memory is asked for each time it has doubled.
            if found.len() >= capacity {
                capacity = 2 * found.len() + n;
                self.check_memory(capacity)?;
            }
            let (mut factor, mut tries) = (relative_step, 0);
            while !pending.is_empty() {
                for &j in &pending {
                    let size = at.z[j].abs().max(sizes.get(j).copied().unwrap_or(0.0));
                    moved[j] = self.side(j, at.z[j], factor * if size > 0.0 { size } else { 1.0 });
                }
                self.map.eval(&moved, &mut values)?;
                mon.add_work(n as f64)?;
                let mut undefined = false;
                pending.retain(|&j| {
                    let (step, first) = (moved[j] - at.z[j], found.len());
                    moved[j] = at.z[j];
                    let derivative = |i: usize| (i, j, (values[i] - at.f[i]) / step);
                    let nonzero = |entry: &(usize, usize, f64)| entry.2 != 0.0;
                    match colouring {
                        Some(c) => found.extend(
                            c.columns
                                .entries(j)
                                .map(|e| derivative(e.0))
                                .filter(nonzero),
                        ),
                        None => found.extend((0..n).map(derivative).filter(nonzero)),
                    }
                    let finite = found[first..].iter().all(|entry| entry.2.is_finite());
                    let visible = found[first..]
                        .iter()
                        .any(|&(i, _, v)| (v * step).abs() > MIN_CHANGE * at.f[i].abs());
                    let again = tries < MAX_RETRIES && !(finite && visible);
                    undefined |= !finite;
                    if again || !finite {
                        found.truncate(first);
                    }
                    again
                });
                (factor, tries) = (
                    factor * if undefined { -1.0 } else { STEP_GROWTH },
                    tries + 1,
                );
            }
        }
        Ok(found)
    }

    /// `z + step` within the bounds of unknown `j`, or the other side if that allows a much longer step.
    fn side(&self, j: usize, z: f64, step: f64) -> f64 {
        let [ahead, behind] = [z + step, z - step].map(|x| x.clamp(self.lower[j], self.upper[j]));
        if (ahead - z).abs() < 0.5 * (behind - z).abs() {
            behind
        } else {
            ahead
        }
    }
}
