//! One island's problem in square blocks of order D, scaled to a unit mean diagonal and a unit reference.

use std::array::from_fn;

use crate::judge::contact::{Coulomb, Island};
use crate::linalg::simd;
use crate::problem::cone;

/// The columns of a block.
pub(super) type Block<const D: usize> = [[f64; D]; D];

/// The cost of a sweep, in the monitor's units of work.
struct SweepWork {
    /// Under 1, as the products of dense blocks vectorise.
    per_entry: f64,
    /// For the projection and the momentum.
    per_unknown: f64,
    /// For starting, which dominates on a tiny island.
    fixed: f64,
}

const SWEEP_WORK: SweepWork = SweepWork {
    per_entry: 0.25,
    per_unknown: 6.0,
    fixed: 50.0,
};

/// Scaled impulses of this size have diverged, and their rounding could make them look good.
const MAX_IMPULSE: f64 = 1e12;
/// Stands for a row that only fills up the last block of joints.
const NO_ROW: usize = usize::MAX;

/// The contacts come first, a block each, and then the joints, D rows to a block.
#[derive(Clone)]
pub(super) struct System<const D: usize> {
    pub q: Vec<[f64; D]>,
    pub mu: Vec<f64>,
    pub diagonal: Vec<Block<D>>,
    starts: Vec<usize>,
    columns: Vec<u32>,
    blocks: Vec<Block<D>>,
    /// The caller's row for each unknown.
    rows: Vec<[usize; D]>,
    /// Turns a scaled residual into the judge's, and a multiple of it turns an impulse into a scaled one.
    weights: Vec<[f64; D]>,
    /// That multiple.
    unit: f64,
}

/// Where each of the caller's rows goes, shared by all islands so that a small one costs little.
pub(super) struct Places {
    place: Vec<u32>,
    factor: Vec<f64>,
}

impl Places {
    pub(super) fn new(n: usize) -> Self {
        Self {
            place: vec![0; n],
            factor: vec![0.0; n],
        }
    }
}

#[inline(always)]
pub(super) fn times<const D: usize>(block: &Block<D>, x: &[f64; D]) -> [f64; D] {
    from_fn(|i| (1..D).fold(block[0][i] * x[0], |sum, k| sum + block[k][i] * x[k]))
}

impl<const D: usize> System<D> {
    pub(super) fn new(judge: &Coulomb<'_>, island: &Island, places: &mut Places) -> Self {
        let (p, constraints) = (&judge.problem, &island.constraints);
        let mu = Vec::from_iter(constraints.iter().map_while(|&k| p.mu.get(k).copied()));
        let count = mu.len() + (constraints.len() - mu.len()).div_ceil(D);
        let (mut rows, mut weights) = (vec![[NO_ROW; D]; count], vec![[1.0; D]; count]);
        let mut q = vec![[0.0; D]; count];
        let typical = judge.mobility[constraints[0]].sqrt();
        let owned = constraints
            .iter()
            .flat_map(|&k| p.rows(k).map(move |i| (i, k)));
        for (at, (i, k)) in owned.enumerate() {
            let root = judge.mobility[k].sqrt();
            (places.place[i], places.factor[i]) = (at as u32, root.recip());
            rows[at / D][at % D] = i;
            weights[at / D][at % D] = root / typical;
            q[at / D][at % D] = p.q[i] / island.reference * (typical / root);
        }
        let (mut starts, mut columns, mut blocks) = (vec![0], Vec::new(), Vec::new());
        let mut diagonal = Vec::with_capacity(count);
        let (mut seen, mut gathered) = (vec![usize::MAX; count], vec![[[0.0; D]; D]; count]);
        for (b, own) in rows.iter().enumerate() {
            let start = columns.len();
            seen[b] = b;
            columns.push(b as u32);
            for (k, &i) in own.iter().enumerate() {
                if i == NO_ROW {
                    gathered[b][k][k] = 1.0;
                    continue;
                }
                let (left, place, factor) =
                    (places.factor[i], &places.place[..], &places.factor[..]);
                p.w.for_row(i, |j, v| {
                    let at = place[j] as usize;
                    if std::mem::replace(&mut seen[at / D], b) != b {
                        columns.push((at / D) as u32);
                    }
                    gathered[at / D][at % D][k] = left * v * factor[j];
                });
            }
            columns[start..].sort_unstable();
            diagonal.push(gathered[b]);
            let take = |&c: &u32| std::mem::replace(&mut gathered[c as usize], [[0.0; D]; D]);
            blocks.extend(columns[start..].iter().map(take));
            starts.push(columns.len());
        }
        let unit = typical * typical / island.reference;
        Self {
            q,
            mu,
            diagonal,
            starts,
            columns,
            blocks,
            rows,
            weights,
            unit,
        }
    }

    pub(super) fn len(&self) -> usize {
        self.q.len()
    }

    pub(super) fn entries(&self) -> usize {
        D * D * self.blocks.len()
    }

    /// The work of a sweep or of a residual.
    pub(super) fn work(&self) -> f64 {
        SWEEP_WORK.per_entry * self.entries() as f64
            + SWEEP_WORK.per_unknown * (D * self.len()) as f64
            + SWEEP_WORK.fixed
    }

    pub(super) fn without_friction(&self) -> Self {
        Self {
            mu: vec![0.0; self.mu.len()],
            ..self.clone()
        }
    }

    #[inline(always)]
    pub(super) fn row(&self, i: usize) -> impl Iterator<Item = (usize, &Block<D>)> {
        let span = self.starts[i]..self.starts[i + 1];
        self.columns[span.clone()]
            .iter()
            .map(|&j| j as usize)
            .zip(&self.blocks[span])
    }

    /// Block `i` of `W r + offset`.
    #[inline(always)]
    pub(super) fn affine(&self, i: usize, r: &[[f64; D]], offset: [f64; D]) -> [f64; D] {
        let mut sum = offset;
        for (j, block) in self.row(i) {
            let term = times(block, &r[j]);
            sum = from_fn(|k| sum[k] + term[k]);
        }
        sum
    }

    #[inline(always)]
    pub(super) fn velocity(&self, i: usize, r: &[[f64; D]]) -> [f64; D] {
        self.affine(i, r, self.q[i])
    }

    /// `W x`.
    pub(super) fn product(&self, x: &[[f64; D]]) -> Vec<[f64; D]> {
        (0..self.len())
            .map(|i| self.affine(i, x, [0.0; D]))
            .collect()
    }

    pub(super) fn confine(&self, r: &mut [[f64; D]]) {
        r.iter_mut()
            .zip(&self.mu)
            .for_each(|(r, &mu)| cone::confine(r, mu));
    }

    /// The judge's residual, up to rounding, of impulses that lie in their cones. It is infinite if they have diverged.
    pub(super) fn residual(&self, r: &[[f64; D]]) -> f64 {
        let (mut errors, mut impulses) = (0.0, 0.0);
        simd::dispatch(
            #[inline(always)]
            || {
                for (i, weights) in self.weights.iter().enumerate() {
                    let u = self.velocity(i, r);
                    let error = match self.mu.get(i) {
                        Some(&mu) => cone::defect(&r[i], &u, mu),
                        None => u,
                    };
                    let square =
                        |x: &[f64; D]| (0..D).map(|k| (x[k] * weights[k]).powi(2)).sum::<f64>();
                    errors += square(&error);
                    impulses += square(&r[i]);
                }
            },
        );
        if errors.is_finite() && impulses.sqrt() < MAX_IMPULSE {
            (errors + f64::EPSILON.powi(2) * impulses).sqrt()
        } else {
            f64::INFINITY
        }
    }

    /// The caller's row of each unknown that has one, and the factor that scales its impulse.
    fn scales(&self) -> impl Iterator<Item = (usize, f64)> {
        let pairs = self
            .rows
            .as_flattened()
            .iter()
            .zip(self.weights.as_flattened());
        pairs
            .take_while(|pair| *pair.0 != NO_ROW)
            .map(|(&i, weight)| (i, weight * self.unit))
    }

    /// This island's part of the caller's impulses, scaled and brought into the cones.
    pub(super) fn gather(&self, all: &[f64]) -> Vec<[f64; D]> {
        let mut r = vec![[0.0; D]; self.len()];
        for (r, (i, scale)) in r.as_flattened_mut().iter_mut().zip(self.scales()) {
            *r = all[i] * scale;
        }
        self.confine(&mut r);
        r
    }

    /// Writes scaled impulses to their places among the caller's, and returns the largest as the judge weighs it.
    pub(super) fn scatter(&self, r: &[[f64; D]], all: &mut [f64]) -> f64 {
        let mut largest = 0.0;
        for (r, (i, scale)) in r.as_flattened().iter().zip(self.scales()) {
            all[i] = r / scale;
            largest = simd::larger(largest, r * (scale / self.unit));
        }
        largest
    }
}
