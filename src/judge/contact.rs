//! The judge of a contact problem.
