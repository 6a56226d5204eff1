//! The paper's theorems on where neurons lie, tested on the solver's own networks.
//!
//! Within `R − τ` of its centre, the hyperplanes of a network that pass within τ of a point are binomial, with M trials
//! and the chance τ/R. So their count, less its mean and over its deviation, is a standard normal z.

use super::{Findings, Reproduction};
use crate::base::error::Result;
use crate::base::space::Point;
use crate::model::Allocation;
use crate::network::{Activation, Ball, Network};
use crate::output::picture::{Axis, Figure, paint};
use crate::solve::share_neurons;
use rand::SeedableRng;
use rayon::prelude::*;

const TAU: f64 = 0.1;
const PIXELS: usize = 120;
/// Among as many independent normals as there are pixels, one is this large about once in a hundred tries.
const MOST_DEVIATIONS: f64 = 5.0;

fn ball(x: f64, y: f64, radius: f64) -> Ball {
    Ball { center: Point([x, y, 0.0]), radius }
}

fn count(network: &Network, x: Point) -> f64 {
    network.neurons[1..].iter().filter(|neuron| (neuron.w.dot(x - network.center) + neuron.b).abs() < TAU).count()
        as f64
}

pub fn test(plan: &Reproduction, name: &str, networks: usize) -> Result<Findings> {
    let pair = vec![ball(0.25, 0.25, 0.5), ball(0.0, 0.0, 1.0)];
    let single = [ball(0.0, 0.0, 1.0), ball(0.0, 0.0, 2.0), ball(0.0, 0.0, 0.5), ball(0.5, 0.5, 0.5)];
    let settings: Vec<(&str, Vec<Ball>, Allocation)> = match networks {
        1 => single.map(|ball| ("one ball", vec![ball], Allocation::Equal)).into(),
        _ => vec![("equal shares", pair.clone(), Allocation::Equal), ("by radius", pair, Allocation::Radius)],
    };
    let header =
        ["neurons", "centre", "R", "M", "expected count", "mean count", "largest z", "theorem"].map(String::from);
    let (mut rows, mut pictures, mut rng) =
        (vec![header.to_vec()], Vec::new(), rand_chacha::ChaCha8Rng::seed_from_u64(0));
    for (label, balls, allocation) in settings {
        let shares = share_neurons(30_000 * networks, &balls, allocation);
        let draw =
            |(&ball, &neurons): (&Ball, &usize)| Network::uniform(Activation::Tanh, 2, ball, neurons, 1.0, &mut rng);
        let (drawn, Ball { center, radius }): (Vec<Network>, _) =
            (balls.iter().zip(&shares).map(draw).collect(), balls[balls.len() - 1]);
        let pixel = |k: usize| {
            let along = |index: usize| radius * ((2 * index + 1) as f64 / PIXELS as f64 - 1.0);
            let x = center + Point([along(k % PIXELS), -along(k / PIXELS), 0.0]);
            let owner = balls.iter().position(|ball| x.distance(ball.center) <= ball.radius);
            (
                owner.filter(|&k| x.distance(balls[k].center) <= balls[k].radius - TAU),
                owner.map_or(f64::NAN, |k| count(&drawn[k], x)),
            )
        };
        let (owners, counts): (Vec<Option<usize>>, Vec<f64>) = (0..PIXELS * PIXELS).into_par_iter().map(pixel).unzip();
        for (k, (ball, neurons)) in balls.iter().zip(shares).enumerate() {
            let own: Vec<f64> =
                owners.iter().zip(&counts).filter(|(owner, _)| **owner == Some(k)).map(|(_, count)| *count).collect();
            let (chance, mean) = (TAU / ball.radius, own.iter().sum::<f64>() / own.len() as f64);
            let expected = neurons as f64 * chance;
            let z = own
                .iter()
                .map(|count| (count - expected).abs() / (expected * (1.0 - chance)).sqrt())
                .fold(0.0, f64::max);
            let [x, y, _] = ball.center.0;
            let verdict = if z < MOST_DEVIATIONS { "holds" } else { "REJECTED" };
            let cells = [
                format!("({x}, {y})"),
                ball.radius.to_string(),
                neurons.to_string(),
                format!("{expected:.0}"),
                format!("{mean:.0}"),
                format!("{z:.1}"),
            ];
            rows.push([&[label.into()], &cells[..], &[verdict.into()]].concat());
        }
        let [x, y] = [("x", 0), ("y", 1)].map(|(name, i)| Axis::linear(name, center[i] - radius, center[i] + radius));
        let (mut figure, most) = (Figure::new(label, x, y, [400.0; 2]), counts.iter().copied().fold(0.0, f64::max));
        paint(&mut figure, [PIXELS; 2], &counts, &Axis::linear("hyperplanes within 0.1", 0.0, 1.2 * most));
        pictures.push(plan.save(format!("{name}-{}", pictures.len() + 1), &figure)?);
    }
    let note = format!(
        "Hyperplanes within τ = {TAU} of each point of a grid. The theorem is rejected if any count is {MOST_DEVIATIONS} deviations from M·τ/R."
    );
    Ok(Findings { rows, note, pictures })
}
