//! The methods, each with its options. None imports another.

mod branch;
mod cg;
pub(crate) mod direct;
mod interior_point;
pub(crate) mod lemke;
mod linesearch;
mod multigrid;
pub(crate) mod newton;
mod pc;
pub(crate) mod psor;
mod sla;

use crate::error::{Error, Result};
use crate::monitor::{Monitor, Progress};
use crate::problem::Problem;
use crate::solution::MethodId;

pub use branch::Branch;
pub use cg::ProjectedCg;
pub use direct::Direct;
pub use interior_point::InteriorPoint;
pub use lemke::Lemke;
pub use linesearch::{Algorithm, LineSearchPc};
pub use multigrid::Multigrid;
pub use newton::Newton;
pub use pc::{ProjectionContraction, Scaling};
pub use psor::{Psor, Sweep};
pub use sla::Sla;

/// Declares `Method` from one list of variants, each named as its options and its `MethodId` are.
macro_rules! methods {
    ($($variant:ident,)*) => {
        /// A method with its options.
        #[derive(Clone, Debug, Default)]
        #[non_exhaustive]
        pub enum Method {
            /// Inspects the problem and chains the methods that suit it.
            #[default]
            Auto,
            $(#[doc = concat!("The method of [`", stringify!($variant), "`].")] $variant($variant),)*
        }

        impl Method {
            /// The name of every method.
            pub const NAMES: &[&str] = &[MethodId::Auto.name(), $(MethodId::$variant.name()),*];

            /// The method of that name, with its defaults.
            pub fn named(name: &str) -> Result<Self> {
                match name {
                    _ if name == MethodId::Auto.name() => Ok(Self::Auto),
                    $(_ if name == MethodId::$variant.name() => Ok(Self::$variant(Default::default())),)*
                    _ => Err(Error::Invalid(format!(
                        "unknown method '{name}'; the methods are {}",
                        Self::NAMES.join(", ")
                    ))),
                }
            }

            pub(crate) fn id(&self) -> MethodId {
                match self {
                    Self::Auto => MethodId::Auto,
                    $(Self::$variant(_) => MethodId::$variant,)*
                }
            }

            pub(crate) fn check_options(&self, n: usize) -> Result<()> {
                match self {
                    Self::Auto => Ok(()),
                    $(Self::$variant(options) => options.validate(n),)*
                }
            }

            /// Runs a named method. `Auto` lies on a higher floor, and gives `None`.
            pub(crate) fn run_named(&self, p: Problem<'_>, z0: &[f64], mon: &mut Monitor<'_>) -> Option<Progress> {
                match self {
                    Self::Auto => None,
                    $(Self::$variant(options) => Some(options.run(p, z0, mon)),)*
                }
            }
        }
    };
}

methods! {
    ProjectionContraction,
    Psor,
    LineSearchPc,
    Direct,
    Sla,
    Lemke,
    Newton,
    InteriorPoint,
    Multigrid,
    Branch,
    ProjectedCg,
}

impl Method {
    /// The method's name.
    pub fn name(&self) -> &'static str {
        self.id().name()
    }
}
