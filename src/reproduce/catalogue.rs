//! The paper's experiments: which problem file, with what changed, at which sizes. No result is here.

use crate::model::{Allocation, Method, Settings, ShapeConstant, Weights};

pub struct Experiment {
    pub name: &'static str,
    pub title: &'static str,
    pub work: Work,
}

pub enum Work {
    Solves(Study),
    /// The density of the neurons of so many networks.
    Density(usize),
}

#[derive(Default)]
pub struct Study {
    pub series: Vec<Series>,
    /// The columns: a field or a component, as `u`, `u max`, `grad u`, `dx u max`; or `C`, or a time.
    pub metrics: &'static [&'static str],
    /// The total neurons in the full run and in the quick one, and the seeds of the quick one.
    pub neurons: [&'static [usize]; 2],
    pub quick_runs: usize,
    /// The series and the neurons of each picture, and what it shows.
    pub pictures: Vec<(usize, usize, &'static str)>,
}

#[derive(Clone)]
pub struct Series {
    pub label: String,
    /// The name of a built-in example, and what is replaced in its `[define]`.
    pub problem: &'static str,
    pub set: Vec<(&'static str, String)>,
    pub change: fn(&mut Settings),
    /// The settings under which the shape constant is found, if not its own.
    pub constant_from: Option<fn(&mut Settings)>,
    /// Its own sizes, if not the study's.
    pub neurons: Option<&'static [usize]>,
    /// Its place in a plot against the contrast.
    pub contrast: Option<f64>,
    pub quick: bool,
}

fn series(label: &str, problem: &'static str, change: fn(&mut Settings)) -> Series {
    Series {
        label: label.into(),
        problem,
        set: Vec::new(),
        change,
        constant_from: None,
        neurons: None,
        contrast: None,
        quick: true,
    }
}

impl Series {
    fn with(mut self, name: &'static str, value: impl ToString) -> Self {
        self.set.push((name, value.to_string()));
        self
    }

    fn at(self, neurons: &'static [usize]) -> Self {
        Self { neurons: Some(neurons), ..self }
    }
}

/// One series for each power of ten of a ratio of coefficients. The entry `name` is the ratio to the power `sign`.
fn contrasts(
    problem: &'static str,
    ratio: &str,
    (name, sign): (&'static str, i32),
    powers: impl Iterator<Item = i32>,
) -> Vec<Series> {
    let one = |power: i32| Series {
        contrast: Some(10f64.powi(power)),
        quick: [-3, -1].contains(&power),
        ..series(&format!("{ratio} = 1e{power}"), problem, |_| {}).with(name, format!("1e{}", sign * power))
    };
    powers.map(one).collect()
}

fn search(settings: &mut Settings) {
    settings.shape_constant = ShapeConstant::Search;
}

/// The search by which the paper found the constant of an application.
fn searched(problem: &'static str, neurons: &'static [usize]) -> Series {
    Series { quick: false, ..series("searched", problem, search).at(neurons) }
}

/// The row of the adaptive method. Its tolerance is one at which the true error is the paper's best or better.
fn adaptive(problem: &'static str, label: &str, tolerance: fn(&mut Settings)) -> Series {
    series(label, problem, tolerance).at(&[0])
}

fn aim(settings: &mut Settings, tolerance: f64) {
    (settings.method, settings.tolerance) = (Method::Adaptive, tolerance);
}

fn study(name: &'static str, title: &'static str, study: Study) -> Experiment {
    Experiment { name, title, work: Work::Solves(study) }
}

fn tables() -> Vec<Experiment> {
    let table =
        |series, metrics, neurons, quick_runs| Study { series, metrics, neurons, quick_runs, pictures: Vec::new() };
    let stokes = contrasts("stokes", "μ1/μ2", ("mu_outer", -1), [-1, -2, -3].into_iter()).into_iter();
    let stokes =
        stokes
            .map(|series| Series { quick: true, ..series })
            .chain([adaptive("stokes", "μ1/μ2 = 1e-1", |s| aim(s, 1e-9))]);
    let sets = [
        ("1", "1e2", "1 to 1e6"),
        ("1e-6", "1e2", "1e-6 to 1"),
        ("1", "1e-2", "1 to 1e-6"),
        ("1e6", "1e-2", "1e6 to 1"),
    ];
    let rings = sets.map(|(first, contrast, label)| {
        series(&format!("β from {label}"), "rings", |_| {}).with("beta_core", first).with("contrast", contrast)
    });
    let rings = rings.into_iter().chain([adaptive("rings", "β from 1 to 1e6", |s| aim(s, 2e-8))]);
    let elastic =
        vec![series("contrast 1000", "elastic", |_| {}), adaptive("elastic", "contrast 1000", |s| aim(s, 3e-8))];
    let shell = vec![series("varying β", "shell", |_| {}), adaptive("shell", "varying β", |s| aim(s, 3e-7))];
    vec![
        study(
            "stokes-table",
            "Two-phase Stokes flow, against RFM",
            table(stokes.collect(), &["u.x", "u.y", "p", "seconds"], [&[2000, 6000], &[2000]], 1),
        ),
        study(
            "rings-table",
            "Four materials, against LRNN",
            table(rings.collect(), &["u", "seconds"], [&[800]; 2], 10),
        ),
        study(
            "elastic-table",
            "Elasticity in 3D, against NIPFEM",
            table(elastic, &["u", "seconds"], [&[500, 1000, 2000], &[500, 1000]], 1),
        ),
        study(
            "shell-table",
            "The shell, against the cusp-capturing PINN",
            table(shell, &["u", "u max", "seconds"], [&[500, 1000, 2000]; 2], 3),
        ),
    ]
}

fn ablations() -> Vec<Experiment> {
    let metrics = &["u", "u max", "C", "seconds"];
    let one = |series| Study {
        series,
        metrics,
        neurons: [&[200, 400, 600, 800, 1000], &[200, 400, 800]],
        quick_runs: 1,
        ..Study::default()
    };
    let two = |series| Study { neurons: [&[400, 600, 800, 1000, 1200], &[400, 800, 1200]], ..one(series) };
    let balls = [
        ("I: off centre, too small", 0, 2.5),
        ("II: off centre", 0, 3.0),
        ("III: too small", 1, 1.0),
        ("IV: centred and covering", 1, 1.5),
    ];
    let balls = balls.map(|(label, at, radius)| {
        series(label, "poisson", search).with("center", format!("[{at}, {at}]")).with("radius", radius)
    });
    let predict_200: fn(&mut Settings) = |s| (s.shape_constant, s.pilot_neurons) = (ShapeConstant::Predict, Some(200));
    let predict_400: fn(&mut Settings) = |s| (s.shape_constant, s.pilot_neurons) = (ShapeConstant::Predict, Some(400));
    let equal: fn(&mut Settings) = |s| (s.shape_constant, s.allocation) = (ShapeConstant::Search, Allocation::Equal);
    let unweighted: fn(&mut Settings) = |s| (s.shape_constant, s.weights) = (ShapeConstant::Search, Weights::None);
    let weighted = |label, change| Series { constant_from: Some(unweighted), ..series(label, "circle", change) };
    let weights = vec![
        series("I: none", "circle", unweighted),
        weighted("II: matrix", |s| s.weights = Weights::Matrix),
        weighted("III: augmented", |_| {}),
    ];
    fn random(settings: &mut Settings, length: f64) {
        (settings.shape_constant, settings.correlation_length, settings.pilot_neurons) =
            (ShapeConstant::Grf, Some(length), Some(200));
    }
    let strategies = || vec![series("searched", "poisson", search), series("predicted", "poisson", predict_200)];
    let fields = [
        series("random fields, length 0.25", "poisson", |s| random(s, 0.25)),
        series("random fields, length 0.5", "poisson", |s| random(s, 0.5)),
        series("random fields, length 1", "poisson", |s| random(s, 1.0)),
    ];
    let line = Study {
        series: vec![
            series("one network", "line-single", search).at(&[100]),
            series("two networks", "line", |s| {
                (s.shape_constant, s.allocation) = (ShapeConstant::Search, Allocation::Equal)
            })
            .at(&[10, 20, 100]),
        ],
        metrics: &["u", "grad u"],
        pictures: vec![
            (0, 100, "[u, exact]"),
            (0, 100, "[dx(u), dx(exact)]"),
            (1, 10, "[u, exact]"),
            (1, 10, "[dx(u), dx(exact)]"),
        ],
        quick_runs: 10,
        ..Study::default()
    };
    vec![
        study("covering", "One network: four covering balls", one(balls.into())),
        study("prediction-one", "One network: searched against predicted shape parameter", one(strategies())),
        study(
            "prediction-two",
            "Two networks: searched against predicted shape parameters",
            two(vec![series("searched", "circle", search), series("predicted", "circle", predict_400)]),
        ),
        study(
            "allocation",
            "Neurons by radius against equal shares",
            two(vec![series("by radius", "circle", search), series("equal", "circle", equal)]),
        ),
        study("weights", "Three weightings of the loss", two(weights)),
        study("line", "One network against two, across a jump in 1D", line),
        study(
            "grf",
            "Tuning on Gaussian random fields, against the paper's two strategies",
            one([strategies(), fields.into()].concat()),
        ),
    ]
}

fn applications() -> Vec<Experiment> {
    let with_search = |mut series: Vec<Series>, search: Series| {
        series.push(search);
        series
    };
    let pictures = |series: usize, neurons: usize, plots: &[&'static str]| {
        plots.iter().map(|&plot| (series, neurons, plot)).collect()
    };
    let stokes = Study {
        series: with_search(contrasts("stokes", "μ1/μ2", ("mu_outer", -1), (-4..0).rev()), searched("stokes", &[1000])),
        metrics: &["u.x", "u.y", "p", "u.x max", "u.y max", "p max", "C", "assemble", "solve"],
        neurons: [&[1000, 2000, 4000, 6000], &[500, 1000]],
        quick_runs: 1,
        pictures: pictures(0, 1000, &["u.x", "u.y", "p", "abs(error.x)", "abs(error.y)", "abs(error.z)"]),
    };
    let rings = Study {
        series: with_search(
            contrasts("rings", "βk/βk+1", ("contrast", -1), (-4..0).rev()),
            searched("rings", &[400]).with("contrast", 10),
        ),
        metrics: &["u", "u max", "grad u", "grad u max", "C", "assemble", "solve"],
        neurons: [&[400, 800, 1600]; 2],
        quick_runs: 3,
        pictures: pictures(0, 400, &["u", "abs(error)"]),
    };
    let elastic = Study {
        series: with_search(
            contrasts("elastic", "λ1/λ2", ("stiffness", -1), -4..5),
            searched("elastic", &[500]).with("stiffness", 10),
        ),
        metrics: &["u.x", "u.y", "u.z", "u.x max", "u.y max", "u.z max", "C", "assemble", "solve"],
        neurons: [&[500, 1000, 2000, 4000], &[250, 500]],
        quick_runs: 1,
        pictures: pictures(3, 500, &["abs(error.x)", "abs(error.y)", "abs(error.z)"]),
    };
    let shell = Study {
        series: vec![series("varying β", "shell", |_| {}), searched("shell", &[250])],
        metrics: &[
            "u",
            "dx u",
            "dy u",
            "dz u",
            "grad u",
            "u max",
            "dx u max",
            "dy u max",
            "dz u max",
            "grad u max",
            "C",
            "assemble",
            "solve",
        ],
        neurons: [&[250, 500, 1000, 2000]; 2],
        quick_runs: 1,
        pictures: pictures(0, 250, &["u", "abs(error)"]),
    };
    let layers = Study {
        series: contrasts("shell", "β1/β2", ("beta_inner", 1), -4..5),
        metrics: &["u", "u max", "grad u", "grad u max", "assemble", "solve"],
        neurons: shell.neurons,
        quick_runs: 1,
        pictures: Vec::new(),
    };
    vec![
        study("stokes", "Stokes flow: error against neurons and contrast", stokes),
        study("rings", "Four materials: error against neurons and contrast", rings),
        study("elastic", "Elasticity: error against neurons and contrast", elastic),
        study("shell", "The shell with a varying coefficient: error against neurons", shell),
        study("shell-contrast", "The shell with constant coefficients: error against neurons and contrast", layers),
    ]
}

pub fn all() -> Vec<Experiment> {
    let densities = [
        Experiment {
            name: "density-one",
            title: "One network: the neurons are as dense everywhere in a ball",
            work: Work::Density(1),
        },
        Experiment {
            name: "density-two",
            title: "Two networks: shares by radius make the density even",
            work: Work::Density(2),
        },
    ];
    tables().into_iter().chain(ablations()).chain(applications()).chain(densities).collect()
}
