//! Solves with factors that a device has made.
//!
//! An elimination has the unknowns x₁ of its pivots and x₂ of its border. Split its `lower` into the rows B of the border and
//! the rows G of the pivots, and its `upper` likewise into Cᵀ and Fᵀ. Then, for loads b,
//!
//! ```text
//! forward:   y = F·b₁,      b₂ ← b₂ − B·y
//! backward:  y ← y − C·x₂,  x₁ = G·y
//! ```
//!
//! For the transposed system `lower` and `upper` change places. Each of the four products is one launch for all the eliminations of
//! a level. The loads go up once, and the solution comes down once.

use super::elimination::FrontFactors;
use super::gpu::Gpu;
use super::kernels::scatter;
use super::libraries::failure;
use super::memory::{Buffer, Kept};
use crate::base::error::Result;
use faer::{Mat, MatRef};
use foldhash::HashMap;
use std::ops::Range;
use std::sync::Arc;

/// The four products, in the order of `Phase` in `kernels/transnet.cu`.
#[derive(Clone, Copy)]
enum SubstitutionPhase {
    /// `y = F·b₁`
    ForwardPivots,
    /// `b₂ ← b₂ − B·y`
    ForwardBorder,
    /// `y ← y − C·x₂`
    BackwardBorder,
    /// `x₁ = G·y`
    BackwardPivots,
}

/// Eliminations that do not depend on each other: no pivot of one is an unknown of another.
#[derive(Default)]
pub struct Eliminations(Vec<Member>);

struct Member {
    factors: FrontFactors,
    /// The unknowns of its border, and then those of its pivots.
    unknowns: Vec<usize>,
}

/// Eliminations that one launch serves.
struct LaunchGroup {
    members: Vec<FrontFactors>,
    /// The unknown of each thread, with the copy of it that the thread adds to.
    places: Buffer<i32>,
    threads: usize,
    /// Kept if all the factors are on the device. Otherwise it is made anew for each use.
    table: Option<FrontTable>,
}

/// The `Front`s that the kernel reads, and the factors that have gone up for them.
struct FrontTable {
    fronts: Buffer<u64>,
    _streamed: Buffer<f64>,
}

/// The vectors of a solve, on the device.
struct SolveVectors {
    /// The loads, in as many copies as the [`Substitution`] has. The solution replaces the first copy.
    x: Buffer<f64>,
    y: Buffer<f64>,
    columns: usize,
}

/// The factors of a whole system, arranged for solves.
pub struct Substitution {
    gpu: Arc<Gpu>,
    /// In the order of elimination.
    groups: Vec<LaunchGroup>,
    unknowns: usize,
    /// The most eliminations of one group that share an unknown. Each adds to a copy of the loads of its own, so that no two
    /// threads write one entry.
    copies: usize,
}

impl Eliminations {
    /// Adds an elimination, with the unknowns that its pivots and its border have in the whole system.
    pub fn push(&mut self, factors: &FrontFactors, pivots: &[Range<usize>], border: &[Range<usize>]) {
        let unknowns: Vec<usize> = border.iter().chain(pivots).cloned().flatten().collect();
        assert_eq!(unknowns.len(), factors.border + factors.pivots, "each row of the factors has an unknown");
        if factors.pivots > 0 {
            self.0.push(Member { factors: factors.clone(), unknowns });
        }
    }
}

impl FrontFactors {
    /// The bytes that must go up each time that the factors are used.
    fn streamed_bytes(&self) -> usize {
        let matrices = if Arc::ptr_eq(&self.lower, &self.upper) { 1 } else { 2 };
        if let Kept::OnHost(entries) = &*self.lower { 8 * matrices * entries.len() } else { 0 }
    }
}

impl Substitution {
    /// For a system of so many unknowns, each of which is a pivot in one of the levels.
    pub fn new(gpu: Arc<Gpu>, unknowns: usize, levels: Vec<Eliminations>) -> Result<Self> {
        let mut substitution = Self { gpu, groups: Vec::new(), unknowns, copies: 1 };
        for Eliminations(members) in levels {
            let (resident, streamed): (Vec<Member>, Vec<Member>) =
                members.into_iter().partition(|member| member.factors.streamed_bytes() == 0);
            substitution.add_group(resident)?;
            substitution.add_streamed_groups(streamed)?;
        }
        log::debug!("  {} bytes of factors", substitution.bytes());
        Ok(substitution)
    }

    /// Adds eliminations whose factors the host keeps, in groups that fit the device.
    fn add_streamed_groups(&mut self, members: Vec<Member>) -> Result<()> {
        let (mut group, mut bytes) = (Vec::new(), 0);
        for member in members {
            if bytes + member.factors.streamed_bytes() > self.gpu.batch_bytes() {
                self.add_group(std::mem::take(&mut group))?;
                bytes = 0;
            }
            bytes += member.factors.streamed_bytes();
            group.push(member);
        }
        self.add_group(group)
    }

    /// The bytes of all the factors, each counted once however many boxes share it.
    fn bytes(&self) -> usize {
        let mut sizes = HashMap::default();
        for factors in self.groups.iter().flat_map(|group| &group.members) {
            for matrix in [&factors.lower, &factors.upper] {
                sizes.insert(Arc::as_ptr(matrix), 8 * factors.pivots * (factors.pivots + factors.border));
            }
        }
        sizes.values().sum()
    }

    fn add_group(&mut self, members: Vec<Member>) -> Result<()> {
        if members.is_empty() {
            return Ok(());
        }
        let (mut uses, mut places) = (vec![0u8; self.unknowns], Vec::new());
        for &unknown in members.iter().flat_map(|member| &member.unknowns) {
            let place = usize::from(uses[unknown]) * self.unknowns + unknown;
            places.push(
                i32::try_from(place).map_err(|_| failure("the system has too many unknowns for 32-bit indices"))?,
            );
            uses[unknown] += 1;
            self.copies = self.copies.max(usize::from(uses[unknown]));
        }
        let members: Vec<FrontFactors> = members.into_iter().map(|member| member.factors).collect();
        let is_resident = members.iter().all(|factors| factors.streamed_bytes() == 0);
        let table = if is_resident { Some(self.table(&members)?) } else { None };
        let (threads, places) = (places.len(), Buffer::upload(&self.gpu.stream, &places)?);
        self.groups.push(LaunchGroup { members, places, threads, table });
        Ok(())
    }

    /// Sends up the table of some eliminations, with those of their factors that the host keeps.
    fn table(&self, members: &[FrontFactors]) -> Result<FrontTable> {
        let bytes: usize = members.iter().map(FrontFactors::streamed_bytes).sum();
        let streamed = Buffer::scratch(&self.gpu.stream, bytes / 8)?;
        let mut entries = Vec::with_capacity(bytes / 8);
        let (mut fronts, mut first_thread) = (Vec::with_capacity(4 * members.len() + 1), 0);
        for factors in members {
            let lower = stage(&factors.lower, &streamed, &mut entries);
            let is_one_matrix = Arc::ptr_eq(&factors.lower, &factors.upper);
            let upper = if is_one_matrix { lower } else { stage(&factors.upper, &streamed, &mut entries) };
            fronts.extend([first_thread, lower, upper, factors.border as u64]);
            first_thread += (factors.border + factors.pivots) as u64;
        }
        // A last front marks the end of the threads, and only its first word is read.
        fronts.push(first_thread);
        streamed.write(&entries)?;
        Ok(FrontTable { fronts: Buffer::upload(&self.gpu.stream, &fronts)?, _streamed: streamed })
    }

    /// The solution of the system or of its transpose, for each column of some loads.
    pub fn solve(&self, loads: MatRef<f64>, is_transposed: bool) -> Result<Mat<f64>> {
        assert_eq!(loads.nrows(), self.unknowns, "each unknown has a load");
        let bytes_of_column = 8 * (self.copies + 1) * self.unknowns.max(1);
        let at_once = (self.gpu.batch_bytes() / bytes_of_column).max(1);
        let mut solutions = Mat::zeros(loads.nrows(), loads.ncols());
        for first in (0..loads.ncols()).step_by(at_once) {
            let columns = first..loads.ncols().min(first + at_once);
            let entries = self.solve_at_once(loads.get(.., columns.clone()), is_transposed)?;
            let found = MatRef::from_column_major_slice(&entries, self.unknowns, columns.len());
            solutions.get_mut(.., columns).copy_from(found);
        }
        Ok(solutions)
    }

    /// Solves for loads that fit the device together. Gives the entries of the solution, by columns.
    fn solve_at_once(&self, loads: MatRef<f64>, is_transposed: bool) -> Result<Vec<f64>> {
        let stream = &self.gpu.stream;
        let entries: Vec<f64> = loads.col_iter().flat_map(|column| column.iter().copied()).collect();
        let x = Buffer::<f64>::zeros(stream, self.copies * entries.len())?;
        let y = Buffer::<f64>::scratch(stream, entries.len())?;
        self.write_loads(&x, &entries)?;
        let vectors = SolveVectors { x, y, columns: loads.ncols() };
        for group in &self.groups {
            self.apply(
                group,
                [SubstitutionPhase::ForwardPivots, SubstitutionPhase::ForwardBorder],
                &vectors,
                is_transposed,
            )?;
        }
        for group in self.groups.iter().rev() {
            self.apply(
                group,
                [SubstitutionPhase::BackwardBorder, SubstitutionPhase::BackwardPivots],
                &vectors,
                is_transposed,
            )?;
        }
        vectors.x.download_range(0..entries.len())
    }

    /// Writes some loads over zeros. Most loads act on few unknowns, and then only those go up, each with its place.
    fn write_loads(&self, zeros: &Buffer<f64>, loads: &[f64]) -> Result<()> {
        let places: Vec<u64> =
            (0..loads.len()).filter(|&place| loads[place] != 0.0).map(|place| place as u64).collect();
        if places.is_empty() {
            return Ok(());
        }
        if 2 * places.len() >= loads.len() {
            return zeros.write(loads);
        }
        let values: Vec<f64> = places.iter().map(|&place| loads[place as usize]).collect();
        scatter(&self.gpu.stream, zeros, &places, &values)
    }

    /// Launches two products in turn, for all the eliminations of a group.
    fn apply(
        &self,
        group: &LaunchGroup,
        products: [SubstitutionPhase; 2],
        vectors: &SolveVectors,
        is_transposed: bool,
    ) -> Result<()> {
        let streamed;
        let table = match &group.table {
            Some(table) => table,
            None => {
                streamed = self.table(&group.members)?;
                &streamed
            }
        };
        for product in products {
            let arguments = [
                product as u64,
                u64::from(is_transposed),
                table.fronts.at(0),
                group.members.len() as u64,
                group.places.at(0),
                vectors.x.at(0),
                vectors.y.at(0),
                self.unknowns as u64,
                self.copies as u64,
                vectors.columns as u64,
            ];
            // SAFETY: each front has a place for each of its threads and factors of its size, and each place lies within
            // the copies. The group holds the factors, and no two of its threads have one place.
            unsafe { self.gpu.stream.launch(c"substitute", [group.threads, vectors.columns], &arguments) }?;
        }
        Ok(())
    }
}

/// The address that a factor will have on the device. One that the host keeps is appended to the `entries` that will be written to
/// `streamed`.
fn stage(factor: &Kept, streamed: &Buffer<f64>, entries: &mut Vec<f64>) -> u64 {
    match factor {
        Kept::OnDevice(buffer) => buffer.at(0),
        Kept::OnHost(matrix) => {
            entries.extend_from_slice(matrix);
            streamed.at(entries.len() - matrix.len())
        }
    }
}
