//! What depends on M alone, and so can serve the next solve with the same matrix.

use crate::linalg::amg::Hierarchy;

#[derive(Default)]
pub(crate) struct Kept {
    pub hierarchy: Option<Hierarchy<'static>>,
}
