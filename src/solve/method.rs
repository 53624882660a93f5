//! The list of methods, and the dispatch to each.

use crate::auto::memory_bound::check_memory;
use crate::error::{Error, Result};
use crate::linalg::Team;
use crate::methods::{
    Branch, Direct, InteriorPoint, Lemke, LineSearchPc, Multigrid, Newton, ProjectedCg,
    ProjectionContraction, Psor, Sla,
};
use crate::monitor::{Monitor, Progress};
use crate::problem::Problem;

/// Declares `Method` and its dispatch from one list of variants and names.
macro_rules! methods {
    ($($variant:ident = $name:literal,)*) => {
        /// A method with its options.
        #[derive(Clone, Debug, Default)]
        #[non_exhaustive]
        pub enum Method {
            /// Inspects the problem and chains the methods that suit it.
            #[default]
            Auto,
            $(#[doc = concat!("The method `", $name, "`.")] $variant($variant),)*
        }

        impl Method {
            /// The name of every method.
            pub const NAMES: &[&str] = &["auto", $($name),*];

            /// The method of that name, with its defaults.
            pub fn named(name: &str) -> Result<Self> {
                match name {
                    "auto" => Ok(Self::Auto),
                    $($name => Ok(Self::$variant(Default::default())),)*
                    _ => Err(Error::Invalid(format!(
                        "unknown method '{name}'; the methods are {}",
                        Self::NAMES.join(", ")
                    ))),
                }
            }

            /// The method's name.
            pub fn name(&self) -> &'static str {
                match self {
                    Self::Auto => "auto",
                    $(Self::$variant(_) => $name,)*
                }
            }

            /// Checks the options, and that there is room for the vectors of any solve.
            pub(crate) fn validate(&self, n: usize) -> Result<()> {
                check_memory("auto", n, None, Team::SERIAL)?;
                match self {
                    Self::Auto => Ok(()),
                    $(Self::$variant(options) => options.validate(n),)*
                }
            }

            pub(crate) fn run(&self, p: Problem<'_>, z0: &[f64], mon: &mut Monitor<'_>) -> Progress {
                check_memory(self.name(), p.n(), Some(p.m), mon.team)?;
                match self {
                    Self::Auto => crate::auto::run(p, z0, mon),
                    $(Self::$variant(options) => options.run(p, z0, mon),)*
                }
            }
        }
    };
}

methods! {
    ProjectionContraction = "pc",
    Psor = "psor",
    LineSearchPc = "pc-linesearch",
    Direct = "direct",
    Sla = "sla",
    Lemke = "lemke",
    Newton = "newton",
    InteriorPoint = "interior-point",
    Multigrid = "multigrid",
    Branch = "branch",
    ProjectedCg = "cg",
}

impl Method {
    /// Whether the method must run even though a solution is already at hand.
    pub(crate) fn lists_solutions(&self) -> bool {
        matches!(self, Self::Branch(branch) if branch.all_solutions)
    }
}
