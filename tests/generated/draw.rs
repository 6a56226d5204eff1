//! Random numbers, and a random frame: each problem is written in coordinates X, Y, Z of order one, and then turned,
//! scaled and moved.

use multi_transnet::ndarray::Array2;
use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;
use std::f64::consts::{PI, TAU};

/// The families come in groups, each with its own seeds, tolerances and time limit.
#[derive(Clone, Copy, PartialEq, PartialOrd)]
pub enum Group {
    Steady,
    Physics,
    Hard,
    Answers,
    Moving,
}

impl Group {
    pub fn of(seed: u64) -> Self {
        [Self::Steady, Self::Physics, Self::Hard, Self::Answers, Self::Moving][(seed / 1_000_000).min(4) as usize]
    }

    pub fn first_seed(self) -> u64 {
        1_000_000 * self as u64
    }
}

#[derive(Clone)]
pub struct Draw {
    rng: ChaCha8Rng,
    pub dim: usize,
    pub length: f64,
    pub angle: f64,
    origin: [f64; 3],
    /// In 3D, the axis about which the frame is turned by the angle.
    axis: [f64; 3],
    /// Whether X is the radius of a body of revolution.
    is_axial: bool,
    pub group: Group,
    /// Whether its peak has no bound.
    pub is_unbounded: bool,
    /// The relative error of its right values, if they come from an approximate theory.
    pub doubt: f64,
    /// Reports with their right values and typical sizes.
    pub known: Vec<(String, f64, f64)>,
}

impl Draw {
    pub fn new(seed: u64, family: &str) -> Self {
        let dim = if family.ends_with("1D") { 1 } else { 2 + usize::from(family.ends_with("3D")) };
        let rng = ChaCha8Rng::seed_from_u64(seed);
        let mut draw = Self {
            rng,
            dim,
            length: 1.0,
            angle: 0.0,
            origin: [0.0; 3],
            axis: [0.0, 0.0, 1.0],
            is_axial: family.starts_with("axial"),
            group: Group::of(seed),
            is_unbounded: false,
            doubt: 0.0,
            known: Vec::new(),
        };
        draw.length = if draw.chance(0.5) { draw.decades(-9.0, 4.0) } else { 1.0 };
        draw.angle = if dim == 2 && draw.chance(0.6) { draw.between(0.0, TAU) } else { 0.0 };
        let distance = if draw.chance(0.3) { draw.decades(1.0, 5.0) } else { 1.0 };
        draw.origin = [0; 3].map(|_| draw.length * distance * draw.between(-1.0, 1.0));
        if dim == 3 && draw.chance(0.5) {
            let axis = [0; 3].map(|_| draw.between(-1.0, 1.0));
            (draw.axis, draw.angle) =
                (axis.map(|entry| entry / axis[0].hypot(axis[1]).hypot(axis[2])), draw.between(0.0, TAU));
        }
        if draw.is_axial {
            (draw.angle, draw.origin[0]) = (0.0, 0.0);
        }
        draw
    }

    /// The relative error of the problem as the file has it.
    pub fn rounding(&self) -> f64 {
        self.doubt + 1e-10 + 1e-13 * self.origin.iter().map(|entry| entry.abs() / self.length).fold(0.0, f64::max)
    }

    pub fn between(&mut self, lo: f64, hi: f64) -> f64 {
        self.rng.random_range(lo..hi)
    }

    pub fn decades(&mut self, lo: f64, hi: f64) -> f64 {
        10f64.powf(self.between(lo, hi))
    }

    pub fn chance(&mut self, probability: f64) -> bool {
        self.rng.random_bool(probability)
    }

    pub fn pick(&mut self, count: usize) -> usize {
        self.rng.random_range(0..count)
    }

    /// A vector of the frame, by Rodrigues' formula.
    fn turned(&self, v: [f64; 3]) -> [f64; 3] {
        let ((sin, cos), k) = (self.angle.sin_cos(), self.axis);
        let along: f64 = (0..3).map(|i| k[i] * v[i]).sum();
        [0, 1, 2].map(|i| {
            v[i] * cos
                + (k[(i + 1) % 3] * v[(i + 2) % 3] - k[(i + 2) % 3] * v[(i + 1) % 3]) * sin
                + k[i] * along * (1.0 - cos)
        })
    }

    /// A shape in 2D or 3D that is written in the frame, as the file has it.
    pub fn placed(&self, shape: &str) -> String {
        let axis = if self.dim == 3 { format!(", {:?}", self.axis) } else { String::new() };
        format!("translate(rotate(scale({shape}, L), {:?}{axis}), {:?})", self.angle, &self.origin[..self.dim])
    }

    fn place(&self, point: [f64; 3]) -> Vec<f64> {
        let turned = self.turned(point);
        (0..self.dim).map(|i| self.origin[i] + self.length * turned[i]).collect()
    }

    /// A point of the frame, as the file has it.
    pub fn at(&self, point: &[f64]) -> String {
        format!("{:?}", self.place([0, 1, 2].map(|i| point.get(i).copied().unwrap_or(0.0))))
    }

    /// A vector of the frame, from expressions for its components.
    pub fn vector(&self, a: &str, b: &str) -> String {
        let [first, second] = [[1.0, 0.0, 0.0], [0.0, 1.0, 0.0]].map(|unit| self.turned(unit));
        format!(
            "{:?}",
            (0..self.dim).map(|i| format!("{:?}*({a}) + {:?}*({b})", first[i], second[i])).collect::<Vec<_>>()
        )
    }

    pub fn ball(&self, center: &[f64], radius: f64) -> String {
        format!("ball({}, {:?})", self.at(center), radius * self.length)
    }

    pub fn polygon(&self, corners: &[[f64; 2]]) -> String {
        format!("polygon([{}])", corners.iter().map(|corner| self.at(corner)).collect::<Vec<_>>().join(", "))
    }

    /// The cube from −1 to 1.
    pub fn cube(&self) -> String {
        match self.dim {
            2 => self.polygon(&[[-1.0, -1.0], [1.0, -1.0], [1.0, 1.0], [-1.0, 1.0]]),
            3 => self.placed("box([-1, -1, -1], [1, 1, 1])"),
            _ => format!("box({}, {})", self.at(&[-1.0; 3]), self.at(&[1.0; 3])),
        }
    }

    /// What lies below a value of X.
    pub fn slab(&self, end: f64) -> String {
        match self.dim {
            2 => self.polygon(&[[-2.0, -2.0], [end, -2.0], [end, 2.0], [-2.0, 2.0]]),
            _ => self.placed(&format!("box([-2, -2, -2], [{end:?}, 2, 2])")),
        }
    }

    /// The sector between two angles, with straight sides, out to a radius. In 3D it is drawn out along Z.
    pub fn fan(&self, from: f64, to: f64, radius: f64) -> String {
        if self.dim == 3 {
            let side = |angle: f64| format!("rotate(box([-9, 0, -9], [9, 9, 9]), {angle:?}, [0, 0, 1])");
            let (first, second, join) = (side(from), side(to + PI), if to - from > PI { '+' } else { '*' });
            return self.placed(&format!(
                "({first} {join} {second})*box({:?}, {:?})",
                [-0.8 * radius; 3],
                [0.8 * radius; 3]
            ));
        }
        let rim =
            (0..=4).map(|k| from + (to - from) * f64::from(k) / 4.0).map(|t| [radius * t.cos(), radius * t.sin()]);
        self.polygon(&[[0.0; 2]].into_iter().chain(rim).collect::<Vec<_>>())
    }

    /// An ellipse, a polygon, a star or a union, in 2D.
    pub fn blob(&mut self, [x, y]: [f64; 2], size: f64) -> String {
        let (aspect, turn) = (self.between(0.3, 1.0), self.between(0.0, TAU));
        match self.pick(4) {
            0 => {
                let axes = [size * self.length, aspect * size * self.length];
                format!("translate(rotate(ellipsoid([0, 0], {axes:?}), {turn:?}), {})", self.at(&[x, y]))
            }
            1 => {
                let count = 3 + self.pick(5);
                let corner = |k: usize| {
                    let (t, r) = (turn + TAU * k as f64 / count as f64, size * self.between(0.5, 1.0));
                    [x + r * t.cos(), y + r * t.sin()]
                };
                let corners: Vec<[f64; 2]> = (0..count).map(corner).collect();
                self.polygon(&corners)
            }
            2 => {
                let (a, b, arms) = (format!("(X - {x:?})"), format!("(Y - {y:?})"), 3 + self.pick(4));
                format!(
                    "level_set(sqrt({a}^2 + {b}^2) - {size:?}*(0.8 + {:?}*cos({arms}*atan2({b}, {a}))))",
                    0.2 * aspect
                )
            }
            _ => format!(
                "({} + {})",
                self.ball(&[x - 0.3 * size, y], 0.7 * size),
                self.ball(&[x + 0.5 * size, y], 0.5 * size)
            ),
        }
    }

    /// A smooth function of order one.
    pub fn wave(&mut self) -> String {
        let mut plane = |most: f64| {
            let terms: Vec<String> =
                (0..self.dim).map(|i| format!("{:.3}*{}", self.between(-most, most), ["X", "Y", "Z"][i])).collect();
            terms.join(" + ")
        };
        format!("(sin({} + 1)*exp({}) + {})", plane(3.0), plane(0.7), plane(1.0))
    }

    /// The top of the file, up to and with the frame's entries in `[define]`.
    pub fn head(&self, equation: &str, domain: &str, manufactured: bool) -> String {
        let coordinate = |name: usize| {
            let unit = self.turned([0, 1, 2].map(|i| f64::from(i == name)));
            let terms: Vec<String> = (0..self.dim)
                .map(|i| format!("{:?}*({} - {:?})", unit[i], ["x", "y", "z"][i], self.origin[i]))
                .collect();
            format!("{} = '({})/L'\n", ["X", "Y", "Z"][name], terms.join(" + "))
        };
        // R and T are polar coordinates about the Z axis, and S is the distance from the origin.
        let polar = ["R = 'abs(X)'\nS = 'R'", "S = 'R'", "S = 'sqrt(X^2 + Y^2 + Z^2)'"][self.dim - 1];
        let plane = if self.dim > 1 { "R = 'sqrt(X^2 + Y^2)'\nT = 'atan2(Y, X)'\n" } else { "" };
        let (frame, length) = ((0..self.dim).map(coordinate).collect::<String>() + plane + polar, self.length);
        let (tolerances, seconds) = match self.group {
            Group::Steady | Group::Physics => ([1e-6, 1e-3], "60"),
            Group::Hard => ([1e-3, 1e-2], "20"),
            Group::Answers => ([1e-4, 1e-2], "30"),
            Group::Moving => ([1e-4, 1e-2], "60"),
        };
        let (tolerance, seconds) =
            (tolerances[usize::from(self.dim == 3)], std::env::var("SECONDS_EACH").unwrap_or(seconds.into()));
        format!(
            "equation = '{equation}'\ndomain = '{domain}'\nmanufactured = {manufactured}\n\
             solver = {{ tolerance = {tolerance:?}, max_seconds = {seconds} }}\n[define]\nL = {length:?}\n{frame}\n"
        )
    }

    /// A line of `[report]` whose value is known.
    pub fn report(&mut self, expression: &str, right: f64, typical: f64) -> String {
        let name = format!("known_{}", self.known.len());
        self.known.push((name.clone(), right, typical));
        format!("{name} = '{expression}'\n")
    }

    /// Random points of a cube around the origin. At a reach of 1 it holds every domain.
    pub fn cloud(&mut self, count: usize, reach: f64) -> Array2<f64> {
        let mut point = |_| {
            let mut local = [0; 3].map(|_| reach * self.between(-1.3, 1.3));
            local[0] = if self.is_axial { (1.3 * reach * local[0].abs()).sqrt() } else { local[0] };
            self.place(local)
        };
        let points: Vec<f64> = (0..count).flat_map(&mut point).collect();
        Array2::from_shape_vec((count, self.dim), points).unwrap()
    }
}
