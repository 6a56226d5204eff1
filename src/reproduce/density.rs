//! The paper's theorems on where neurons lie, tested on the solver's own networks.
//!
//! A network has M neurons in a ball of radius R. For a point within `R − τ` of the centre, the number of their hyperplanes that
//! pass within τ of it is binomial, with M trials and the probability `p = τ/R`. So `z = (count − M·p) / √(M·p·(1 − p))` is
//! nearly a standard normal. The test counts at each pixel of a grid, and looks at the largest |z|.

use super::{ExperimentResult, Reproduction};
use crate::base::error::Result;
use crate::base::parallel::Parallel;
use crate::base::space::Point;
use crate::model::Allocation;
use crate::network::{Activation, Ball, HiddenLayer};
use crate::output::picture::{Axis, Figure, paint};
use crate::solve::share_neurons;
use rand::SeedableRng;
use rand_chacha::ChaCha8Rng;

/// τ, the distance within which a hyperplane counts as near a point.
const TAU: f64 = 0.1;
/// The pixels along each side of the grid.
const PIXELS: usize = 120;
/// The networks share so many neurons for each of them.
const NEURONS_PER_NETWORK: usize = 30_000;
/// Among as many independent normals as there are pixels, one is this large about once in a hundred tries.
const MOST_DEVIATIONS: f64 = 5.0;

/// The balls of some networks, and how the neurons are shared among them.
struct Covering {
    label: &'static str,
    /// A point belongs to the first ball that holds it. The last ball holds the others.
    balls: Vec<Ball>,
    allocation: Allocation,
}

/// The count at one pixel.
struct PixelCount {
    /// The hyperplanes of the pixel's network that pass near it. NaN outside all balls.
    count: f64,
    /// The pixel's ball, if the pixel lies deep enough in it for the theorem to apply.
    tested_ball: Option<usize>,
}

/// Draws one or two networks in each of several coverings, and tests each. `name` starts the names of the pictures.
pub fn test(plan: &Reproduction, name: &str, networks: usize) -> Result<ExperimentResult> {
    let header = ["neurons", "centre", "R", "M", "expected count", "mean count", "largest z", "theorem"];
    let mut rows = vec![header.map(String::from).to_vec()];
    let mut pictures = Vec::new();
    let mut rng = ChaCha8Rng::seed_from_u64(0);
    for Covering { label, balls, allocation } in coverings(networks) {
        let shares = share_neurons(NEURONS_PER_NETWORK * networks, &balls, allocation);
        let mut drawn = Vec::new();
        for (&ball, &neurons) in balls.iter().zip(&shares) {
            drawn.push(HiddenLayer::uniform(Activation::Tanh, 2, ball, neurons, 1.0, &mut rng));
        }
        let outermost = balls[balls.len() - 1];
        let count_at = |pixel: usize| count_near(pixel_center(outermost, pixel), &balls, &drawn);
        let pixels: Vec<PixelCount> = (0..PIXELS * PIXELS).par_map(count_at);

        for (k, (&ball, &neurons)) in balls.iter().zip(&shares).enumerate() {
            let counts: Vec<f64> =
                pixels.iter().filter(|pixel| pixel.tested_ball == Some(k)).map(|pixel| pixel.count).collect();
            rows.push(verdict_row(label, ball, neurons, &counts));
        }
        let figure = map_of_counts(label, outermost, &pixels);
        pictures.push(plan.save_png(&format!("{name}-{}", pictures.len() + 1), &figure)?);
    }
    let note = format!(
        "Hyperplanes within τ = {TAU} of each point of a grid. The theorem is rejected if any count is {MOST_DEVIATIONS} deviations from M·τ/R."
    );
    Ok(ExperimentResult { rows, note, pictures })
}

/// For one network, balls of several sizes and places. For two, the same pair of balls under each allocation.
fn coverings(networks: usize) -> Vec<Covering> {
    let ball = |x: f64, y: f64, radius: f64| Ball { center: Point([x, y, 0.0]), radius };
    if networks == 1 {
        let balls = [ball(0.0, 0.0, 1.0), ball(0.0, 0.0, 2.0), ball(0.0, 0.0, 0.5), ball(0.5, 0.5, 0.5)];
        return balls
            .map(|ball| Covering { label: "one ball", balls: vec![ball], allocation: Allocation::Equal })
            .into();
    }
    let balls = vec![ball(0.25, 0.25, 0.5), ball(0.0, 0.0, 1.0)];
    vec![
        Covering { label: "equal shares", balls: balls.clone(), allocation: Allocation::Equal },
        Covering { label: "by radius", balls, allocation: Allocation::Radius },
    ]
}

/// The centre of a pixel of the square around a ball. Pixels are numbered by rows from the top.
fn pixel_center(ball: Ball, pixel: usize) -> Point {
    let offset = |index: usize| ball.radius * ((2 * index + 1) as f64 / PIXELS as f64 - 1.0);
    ball.center + Point([offset(pixel % PIXELS), -offset(pixel / PIXELS), 0.0])
}

/// Counts the hyperplanes near a point, in the network of the first ball that holds it.
fn count_near(x: Point, balls: &[Ball], networks: &[HiddenLayer]) -> PixelCount {
    let Some(k) = balls.iter().position(|ball| x.distance(ball.center) <= ball.radius) else {
        return PixelCount { count: f64::NAN, tested_ball: None };
    };
    let network = &networks[k];
    // The first neuron is the constant. The others were drawn with unit normals, so `|w·x + b|` is a distance.
    let near = network.neurons[1..].iter().filter(|neuron| (neuron.w.dot(x - network.center) + neuron.b).abs() < TAU);
    let is_deep = x.distance(balls[k].center) <= balls[k].radius - TAU;
    PixelCount { count: near.count() as f64, tested_ball: is_deep.then_some(k) }
}

/// The row of the table for one network, from its counts at the pixels where the theorem applies.
fn verdict_row(label: &str, ball: Ball, neurons: usize, counts: &[f64]) -> Vec<String> {
    let probability = TAU / ball.radius;
    let expected = neurons as f64 * probability;
    let deviation = (expected * (1.0 - probability)).sqrt();
    let mean = counts.iter().sum::<f64>() / counts.len() as f64;
    let largest_z = counts.iter().map(|count| (count - expected).abs() / deviation).fold(0.0, f64::max);
    let verdict = if largest_z < MOST_DEVIATIONS { "holds" } else { "REJECTED" };
    vec![
        label.into(),
        format!("({}, {})", ball.center[0], ball.center[1]),
        ball.radius.to_string(),
        neurons.to_string(),
        format!("{expected:.0}"),
        format!("{mean:.0}"),
        format!("{largest_z:.1}"),
        verdict.into(),
    ]
}

fn map_of_counts(title: &str, Ball { center, radius }: Ball, pixels: &[PixelCount]) -> Figure {
    let counts: Vec<f64> = pixels.iter().map(|pixel| pixel.count).collect();
    let largest = counts.iter().copied().fold(0.0, f64::max);
    let x = Axis::linear("x", center[0] - radius, center[0] + radius);
    let y = Axis::linear("y", center[1] - radius, center[1] + radius);
    let mut figure = Figure::new(title, x, y, [400.0; 2]);
    paint(&mut figure, [PIXELS; 2], &counts, &Axis::linear("hyperplanes within 0.1", 0.0, 1.2 * largest));
    figure
}
