//! Bodies as people draw them: boxes, balls, cylinders and wedges on a coarse grid, so that faces coincide, touch and nearly
//! touch. Their problems need no reference solution.

use crate::draw::Draw;
use crate::families::region;
use std::rc::Rc;

/// The points with which a shape is found not to be empty.
const SAMPLES: usize = 3000;

type Point = [f64; 3];

/// A shape in the frame: its text, and which points it holds.
#[derive(Clone)]
struct Solid {
    text: String,
    holds: Rc<dyn Fn(Point) -> bool>,
}

fn on_grid(draw: &mut Draw) -> f64 {
    [-1.0, -1.0, -0.75, -0.5, -0.25, 0.0, 0.0, 0.25, 0.5, 1.0, 1.0][draw.pick(11)]
}

/// `nudge` is added to some of its measures.
fn primitive(draw: &mut Draw, nudge: f64) -> Solid {
    let (dim, kind) = (draw.dim, draw.pick(6));
    let (mut lo, mut hi) = ([0.0; 3], [0.0; 3]);
    for axis in 0..3 {
        let (a, b) = (on_grid(draw), on_grid(draw));
        lo[axis] = a.min(b).min(0.75);
        hi[axis] = a.max(b).max(lo[axis] + 0.25) + if draw.chance(0.3) { nudge } else { 0.0 };
    }
    let center = [0; 3].map(|_| [-0.5, -0.25, 0.0, 0.0, 0.5][draw.pick(5)]);
    let radius = 0.25 * (1 + draw.pick(3)) as f64 + if draw.chance(0.5) { nudge } else { 0.0 };
    let show = |point: Point| format!("{:?}", &point[..dim]);
    let is_between = move |x: Point, axis: usize| axis >= dim || (lo[axis]..hi[axis]).contains(&x[axis]);
    let is_near = move |x: Point, skipped: usize| {
        (0..dim).filter(|&axis| axis != skipped).map(|axis| (x[axis] - center[axis]).powi(2)).sum::<f64>()
            < radius * radius
    };
    match kind {
        0..=2 => Solid {
            text: format!("box({}, {})", show(lo), show(hi)),
            holds: Rc::new(move |x| (0..3).all(|axis| is_between(x, axis))),
        },
        3 => {
            let flat = format!("polygon({:?})", [[lo[0], lo[1]], [hi[0], lo[1]], [lo[0], hi[1]]]);
            let text = if dim == 2 { flat } else { format!("extrude({flat}, {:?}, {:?})", lo[2], hi[2]) };
            let is_below =
                move |x: Point| (0..2).map(|axis| (x[axis] - lo[axis]) / (hi[axis] - lo[axis])).sum::<f64>() < 1.0;
            Solid { text, holds: Rc::new(move |x| is_below(x) && (0..3).all(|axis| is_between(x, axis))) }
        }
        4 if dim == 3 => {
            let along = draw.pick(3);
            let [a, b] =
                [lo, hi].map(|end| show([0, 1, 2].map(|axis| if axis == along { end[axis] } else { center[axis] })));
            Solid {
                text: format!("cylinder({a}, {b}, {radius:?})"),
                holds: Rc::new(move |x| is_near(x, along) && is_between(x, along)),
            }
        }
        _ => Solid { text: format!("ball({}, {radius:?})", show(center)), holds: Rc::new(move |x| is_near(x, 3)) },
    }
}

/// The domain, and the shape of each region, as the file has them. The last region takes the rest.
fn body(draw: &mut Draw) -> (String, Vec<String>) {
    let nudge = if draw.chance(0.3) { [1e-2, -1e-3, 1e-5, -1e-7, 1e-10][draw.pick(5)] } else { 0.0 };
    let mut points: Vec<Point> = (0..SAMPLES).map(|_| [0; 3].map(|_| draw.between(-1.3, 1.3))).collect();
    let count = |points: &[Point], solid: &Solid| points.iter().filter(|&&x| (solid.holds)(x)).count();
    let mut domain =
        std::iter::repeat_with(|| primitive(draw, nudge)).find(|solid| count(&points, solid) > SAMPLES / 50).unwrap();
    for _ in 0..=draw.pick(3) {
        let (other, operator, first) =
            (primitive(draw, nudge), ['+', '+', '-', '-', '*'][draw.pick(5)], domain.holds.clone());
        let text = format!("({}) {operator} {}", domain.text, other.text);
        let holds = move |x: Point| match operator {
            '+' => first(x) || (other.holds)(x),
            '-' => first(x) && !(other.holds)(x),
            _ => first(x) && (other.holds)(x),
        };
        let joined = Solid { text, holds: Rc::new(holds) };
        if count(&points, &joined) > SAMPLES / 100 {
            domain = joined;
        }
    }
    points.retain(|&x| (domain.holds)(x));
    let mut shapes = Vec::new();
    for _ in 0..draw.pick(4) {
        let solid = primitive(draw, nudge);
        if (5..points.len().saturating_sub(5)).contains(&count(&points, &solid)) {
            points.retain(|&x| !(solid.holds)(x));
            shapes.push(draw.placed(&solid.text));
        }
    }
    shapes.push(String::new());
    (draw.placed(&domain.text), shapes)
}

/// A polynomial solution, which any closed pieces reproduce.
pub fn patch_test(draw: &mut Draw) -> String {
    let (domain, shapes) = body(draw);
    let vector = format!("{:?}", &["X + 2*Y + Y^2/8", "3*X - Y", "X - Y"][..draw.dim]);
    let (equation, keys) = match draw.pick(6) {
        0 => ("elasticity", format!("young = 1\npoisson = 0.3\nexact = {vector}")),
        1 => ("stokes", format!("mu = 1\nexact = {{ u = {vector}, p = '(X - Y)/L' }}")),
        _ => ("diffusion", "beta = 1\nexact = 'X + 2*Y + Y^2/8 - X*Y/4'".into()),
    };
    let regions: String = shapes.iter().enumerate().map(|(k, shape)| region(&format!("m{k}"), shape, &keys)).collect();
    let boundary = if equation == "diffusion" && draw.chance(0.6) { "[[boundary]]\ntransfer = '1/L'\n" } else { "" };
    draw.head(equation, &domain, true) + &regions + boundary
}

/// The heat that the first region makes leaves through the skin.
pub fn balance(draw: &mut Draw) -> String {
    let (domain, shapes) = body(draw);
    let mut text = draw.head("diffusion", &domain, false);
    for (k, shape) in shapes.iter().enumerate() {
        let beta = [1.0, 1.0, 10.0, 400.0, 0.03][draw.pick(5)];
        text += &region(&format!("m{k}"), shape, &format!("beta = {beta:?}\nsource = '{}/L^2'", u8::from(k == 0)));
    }
    let condition = ["value = 0", "transfer = '0.1/L'\nambient = 0", "transfer = '5/L'\nambient = 0"][draw.pick(3)];
    text + &format!("[[boundary]]\nname = 'skin'\n{condition}\n[report]\n")
        + &draw.report("-integral(skin, flux)/integral(domain, source)", 1.0, 1.0)
}
