//! The judge of a linear problem whose matrix is known only through its products.

use super::map::measure_map;
use super::{Judge, Point};
use crate::error::Result;
use crate::linalg::Team;
use crate::problem::map::Operator;

pub(crate) struct MatrixFree<'a> {
    operator: &'a Operator<'a>,
    reference: f64,
}

impl<'a> MatrixFree<'a> {
    /// The judge, and its verdict on the point of the bounds nearest the origin.
    pub(crate) fn new(operator: &'a Operator<'a>, team: Team) -> Result<(Self, Point)> {
        let mut judge = Self {
            operator,
            reference: 1.0,
        };
        let mut origin = Point::judged(&judge, vec![0.0; operator.q.len()], team)?;
        judge.reference = origin.take_as_reference()?;
        Ok((judge, origin))
    }
}

impl Judge for MatrixFree<'_> {
    fn measure(&self, z: &mut [f64], w: &mut [f64], _: Team) -> Result<f64> {
        Ok(measure_map(self.operator, z, w, |i| self.operator.row_scale[i])? / self.reference)
    }

    fn reference(&self) -> f64 {
        self.reference
    }

    fn work(&self) -> Option<f64> {
        None
    }
}
