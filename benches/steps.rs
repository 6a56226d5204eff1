//! What a step in time costs on a fixed set of pieces, in units of a factorisation for another length of step.

use multi_transnet::{Problem, internals};

const PLATE: &str = r#"equation = "diffusion"
    domain = "box([0, 0], [4, 4])"
    time = { end = 1 }
    region = [{ shape = "repeat(ball([0.5, 0.5], 0.3), [1, 1], [4, 4])", beta = 10, capacity = 2, initial = 0 },
        { beta = 1, capacity = 1, initial = 0 }]
    boundary = [{ where = "x == 0", value = 1 }]"#;

fn main() {
    for degree in [6, 10, 14] {
        let (unknowns, [assembly, factorisation, step]) =
            internals::step_costs(&Problem::parse(PLATE).unwrap(), degree).unwrap();
        println!(
            "degree {degree:2}, {unknowns:6} unknowns: assembly with factorisation {assembly:.4} s, factorisation {factorisation:.4} s, \
             step {step:.4} s, which is {:.2} and {:.2} of those",
            step / assembly,
            step / factorisation
        );
    }
}
