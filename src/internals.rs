//! What the binary, the benchmarks, the backend tests and the fuzz targets reach inside for. This is not part of the
//! API, and may change.

use crate::base::error::Result;
use crate::language::Imports;
use crate::linalg::cpu::{self, SLAB_ROWS, UpperTriangle};
use crate::linalg::{Engine, Plan, System};
use crate::model::{Backend, Input, Problem, Settings};
use crate::output::opener;
use faer::{Mat, MatRef};

pub use crate::base::allocator::Allocator;
pub use crate::cli::run as command_line;
pub use crate::import::Edition;
pub use crate::solve::step_costs;

/// As [`Problem::parse`], but the disk is never read: the problem can name only `files`, each a name and its contents.
/// They are read by the readers of `edition`, within `max_memory` bytes.
pub fn parse_with_files(text: &str, files: &[(&str, &[u8])], edition: Edition, max_memory: u64) -> Result<Problem> {
    let files = files.iter().map(|&(name, bytes)| (name.into(), bytes.into())).collect();
    let imports = Imports::carried(files, Default::default(), edition, opener(0)).within(Some(max_memory));
    Problem::new(&Input { name: "<problem>".into(), text: text.into(), imports, ..Input::default() })
}

/// The R of a matrix, by the streaming QR. Returns its diagonal.
pub fn triangularise(matrix: MatRef<f64>) -> Vec<f64> {
    let (rows, columns) = matrix.shape();
    let mut triangle = UpperTriangle::diagonal(&vec![0.0; columns], 0);
    let height = rows.div_ceil(rows.div_ceil(SLAB_ROWS));
    for first in (0..rows).step_by(height) {
        let mut slab = cpu::slab(height.min(rows - first), columns);
        slab.copy_from(matrix.subrows(first, slab.nrows()));
        cpu::absorb(&mut triangle, slab.as_mut(), &[]);
    }
    (0..columns).filter_map(|row| triangle.row(row).next()).collect()
}

/// The unweighted system of the paper's method.
pub struct PaperSystem {
    system: System,
    plan: Plan,
}

impl PaperSystem {
    /// The system for a problem, with the shape constant 0.1.
    pub fn new(problem: &Problem, settings: &Settings) -> Result<Self> {
        let system = crate::solve::paper_system(&problem.0, settings, 0.1)?;
        Ok(Self { plan: Plan::new(&system), system })
    }

    /// Assembles every slab of every front on a backend, and hands each to `visit`.
    pub fn assemble(&self, backend: Backend, mut visit: impl FnMut(Mat<f64>)) -> Result<()> {
        let engine = self.engine(backend)?;
        for front in self.plan.fronts() {
            for slab in front.slabs(&self.system, SLAB_ROWS) {
                #[cfg(feature = "cuda")]
                if let Some(gpu) = engine.gpu() {
                    visit(gpu.assembled(&self.system, front, &slab)?);
                    continue;
                }
                visit(cpu::assemble(&self.system, front, &slab));
            }
        }
        engine.check()
    }

    /// The largest entry of each equation, from which the loss weights come.
    pub fn peaks(&self, backend: Backend) -> Result<Vec<Vec<f64>>> {
        let engine = self.engine(backend)?;
        self.system.rows.iter().map(|rows| engine.peaks(&self.system, rows)).collect()
    }

    fn engine(&self, backend: Backend) -> Result<Engine> {
        Engine::new(&Settings { backend, ..Settings::default() })
    }
}
