//! Solves with the free block of M: by a factor that a method has at hand, or roughly, by products alone.
//!
//! The rough solve is Orthomin(k) (Vinsome, 1976), on the block scaled by `D^-1/2` on both sides:
//!
//! ```text
//! p = r - sum_j (A r, A p_j) p_j,   scaled so that |A p| = 1
//! x += (r, A p) p,   r -= (r, A p) A p
//! ```
//!
//! The residual never grows. For symmetric M this is the conjugate residual method.

use std::collections::VecDeque;

use super::probe::Product;
use super::{WorkCallback, simd};
use crate::error::Result;

/// The inverse of a principal submatrix of M.
pub(crate) trait Inverse {
    /// Whether its rows are the `free` ones.
    fn is_for(&self, free: &[bool]) -> bool;

    /// Overwrites `b` with the solution, which is zero in the other rows. Returns false if that is not finite.
    fn solve(&mut self, b: &mut [f64]) -> bool;
}

/// The directions that are kept. Symmetric M needs one, and more help the others.
const DEPTH: usize = 5;
/// The solve aims to leave this fraction of the residual, and has failed if it leaves more than `USEFUL`.
const GOAL: f64 = 1e-4;
const USEFUL: f64 = 0.5;
/// It ends once this many steps have not lowered the residual by a tenth.
const WINDOW: usize = 100;

/// Overwrites `b` with a rough solution on the `free` rows. `scale` is the diagonal of D. Returns whether it gained.
pub(crate) fn orthomin(
    mul: Product<'_>,
    scale: &[f64],
    free: &[bool],
    b: &mut [f64],
    on_work: WorkCallback<'_>,
) -> Result<bool> {
    let times = |a: &[f64], b: &[f64]| Vec::from_iter(a.iter().zip(b).map(|(a, b)| a * b));
    let weight = |(scale, &free): (&f64, &bool)| f64::from(free) / scale.sqrt();
    let weights = Vec::from_iter(scale.iter().zip(free).map(weight));
    let mut r = times(&weights, b);
    let (first, mut kept) = (simd::dot(&r, &r), VecDeque::<[Vec<f64>; 2]>::new());
    let (mut squares, mut earlier) = (first, first);
    b.fill(0.0);
    for k in 1usize.. {
        if squares <= GOAL * GOAL * first
            || k.is_multiple_of(WINDOW) && squares > 0.81 * std::mem::replace(&mut earlier, squares)
        {
            break;
        }
        on_work(0.0)?;
        let (mut p, mut image) = (times(&weights, &r), vec![0.0; r.len()]);
        mul(&p, &mut image)?;
        let mut image = times(&weights, &image);
        for [old, old_image] in &kept {
            let overlap = simd::dot(&image, old_image);
            simd::axpy(-overlap, old, &mut p);
            simd::axpy(-overlap, old_image, &mut image);
        }
        let norm = simd::dot(&image, &image).sqrt();
        if !norm.is_normal() {
            break;
        }
        p.iter_mut().chain(&mut image).for_each(|v| *v /= norm);
        let length = simd::dot(&r, &image);
        simd::axpy(length, &p, b);
        simd::axpy(-length, &image, &mut r);
        squares = simd::dot(&r, &r);
        kept.truncate(DEPTH - 1);
        kept.push_front([p, image]);
    }
    Ok(squares <= USEFUL * USEFUL * first)
}
