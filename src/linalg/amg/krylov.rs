//! Linear solves on the free rows of a level: Krylov steps with a cycle as the preconditioner.

use super::Hierarchy;
use super::level::cycle;
use crate::linalg::simd;

/// A system `A x = b` on the free rows of a level, and the state of its solution.
pub(crate) struct Krylov {
    level: usize,
    /// `b` before a solve, which must be zero outside the free rows, and `b - A x` after it.
    pub defect: Vec<f64>,
    pub x: Vec<f64>,
    /// The search direction, its image under A, and the next direction.
    vectors: [Vec<f64>; 3],
    /// The same system on the Schur complement, which has half the rows, if the level has one.
    schur: Option<Box<Self>>,
}

impl Krylov {
    pub(crate) fn new(hierarchy: &Hierarchy<'_>, level: usize) -> Self {
        let n = hierarchy.matrix(level).nrows;
        let eliminated = hierarchy.levels[level].transfer.eliminated.as_ref();
        Self {
            level,
            defect: vec![0.0; n],
            x: vec![0.0; n],
            vectors: [(); 3].map(|()| vec![0.0; eliminated.map_or(n, |_| 0)]),
            schur: eliminated.map(|_| Box::new(Self::new(hierarchy, level + 1))),
        }
    }

    /// Takes up to `steps` from zero, until no entry of the defect is above `goal`.
    ///
    /// Returns the energy that x gains, if A is symmetric. `after_cycle` can end the solve.
    pub(crate) fn solve<E>(
        &mut self,
        hierarchy: &mut Hierarchy<'_>,
        steps: usize,
        goal: f64,
        after_cycle: &mut dyn FnMut() -> Result<(), E>,
    ) -> Result<f64, E> {
        if let Some(schur) = &mut self.schur {
            hierarchy.levels[self.level].condense(&self.defect, &mut schur.defect);
            let gain = schur.solve(hierarchy, steps, goal, after_cycle)?;
            let (level, found) = (
                &hierarchy.levels[self.level],
                (&schur.x[..], &schur.defect[..]),
            );
            return Ok(gain + level.expand(found, &mut self.x, &mut self.defect));
        }
        let (levels, defect) = (&mut hierarchy.levels[self.level..], &mut self.defect[..]);
        let ([direction, image, search], team) = (&mut self.vectors, levels[0].team);
        self.x.fill(0.0);
        let (mut curvature, mut gain) = (0.0, 0.0);
        for step in 0..steps {
            search.fill(0.0);
            cycle(levels, defect, search);
            after_cycle()?;
            // Conjugate gradients if symmetric; otherwise steps that leave the defect orthogonal to them.
            if step > 0 && hierarchy.symmetric {
                team.axpy(-team.dot(search, image) / curvature, direction, search);
            }
            std::mem::swap(search, direction);
            let (a, free, along) = (levels[0].a.view(), &levels[0].free[..], &direction[..]);
            team.fill(
                image,
                move |i, _| if free[i] { a.row_dot(i, along) } else { 0.0 },
            );
            curvature = team.dot(direction, image);
            let length = if curvature > 0.0 {
                team.dot(direction, defect) / curvature
            } else if hierarchy.symmetric {
                break;
            } else {
                team.dot(image, defect) / team.dot(image, image)
            };
            if length == 0.0 || !length.is_finite() {
                break;
            }
            gain += 0.5 * length * length * curvature;
            team.axpy(length, direction, &mut self.x);
            team.axpy(-length, image, defect);
            if goal > 0.0 && simd::max_abs(defect) <= goal {
                break;
            }
        }
        Ok(gain)
    }
}
