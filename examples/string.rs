//! A string that sags onto a floor as its load grows. Run it with `cargo run --example string`.

use lcpkit::{Controls, Matrix, Method, Solver, Status};

const NODES: usize = 200;

fn main() -> lcpkit::Result<()> {
    let mut differences = sprs::TriMat::new((NODES, NODES));
    for i in 0..NODES {
        differences.add_triplet(i, i, 2.0);
        if i > 0 {
            differences.add_triplet(i, i - 1, -1.0);
            differences.add_triplet(i - 1, i, -1.0);
        }
    }
    let m = Matrix::from_sprs(differences.to_csr().view())?;
    let solver = Solver::new(m, Method::Auto)?;
    let (floor, ceiling) = ([-1.0; NODES], [f64::INFINITY; NODES]);
    for load in [1e-4, 1e-3, 1e-2] {
        let found = solver.solve(&[load; NODES], &floor, &ceiling, None, Controls::default())?;
        assert_eq!(found.status, Status::Solved);
        let resting = found.z.iter().filter(|&&z| z == -1.0).count();
        println!("Under a load of {load}, {resting} of {NODES} nodes rest on the floor.");
    }
    Ok(())
}
