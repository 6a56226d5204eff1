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

use super::elimination::Factors;
use super::gpu::Gpu;
use super::libraries::failure;
use super::memory::{Buffer, Kept};
use crate::base::error::Result;
use faer::{Mat, MatRef};
use foldhash::HashMap;
use std::ops::Range;
use std::sync::Arc;

/// The numbers are those of `Phase` in `kernels/transnet.cu`.
#[derive(Clone, Copy)]
enum Phase {
    ForwardPivots,
    ForwardBorder,
    BackwardBorder,
    BackwardPivots,
}

/// Eliminations that do not depend on each other: no pivot of one is an unknown of another.
#[derive(Default)]
pub struct Eliminations(Vec<Member>);

struct Member {
    factors: Factors,
    /// The unknowns of its border, and then those of its pivots.
    unknowns: Vec<usize>,
}

/// Eliminations that one launch serves.
struct Group {
    members: Vec<Factors>,
    /// The unknown of each thread, with the copy of it that the thread adds to.
    places: Buffer<i32>,
    threads: usize,
    /// Kept if all the factors are on the device.
    table: Option<Table>,
}

/// The `Front`s that the kernel reads, and the factors that have gone up for them.
struct Table {
    fronts: Buffer<u64>,
    _streamed: Buffer<f64>,
}

pub struct Substitution {
    gpu: Arc<Gpu>,
    /// In the order of elimination.
    groups: Vec<Group>,
    unknowns: usize,
    /// The most eliminations of one level that have an unknown in their borders.
    copies: usize,
}

impl Eliminations {
    pub fn push(&mut self, factors: &Factors, pivots: &[Range<usize>], border: &[Range<usize>]) {
        let unknowns: Vec<usize> = border.iter().chain(pivots).cloned().flatten().collect();
        assert_eq!(unknowns.len(), factors.border + factors.pivots, "each row of the factors has an unknown");
        if factors.pivots > 0 {
            self.0.push(Member { factors: factors.clone(), unknowns });
        }
    }
}

impl Factors {
    /// The bytes that must go up for a use of them.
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
            let (mut group, mut bytes) = (Vec::new(), 0);
            for member in streamed {
                if bytes + member.factors.streamed_bytes() > substitution.gpu.batch_bytes() {
                    substitution.add_group(std::mem::take(&mut group))?;
                    bytes = 0;
                }
                bytes += member.factors.streamed_bytes();
                group.push(member);
            }
            substitution.add_group(group)?;
        }
        log::debug!("  {} bytes of factors", substitution.bytes());
        Ok(substitution)
    }

    /// Those of its factors, each counted once however many boxes share it.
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
        let members: Vec<Factors> = members.into_iter().map(|member| member.factors).collect();
        let is_resident = members.iter().all(|factors| factors.streamed_bytes() == 0);
        let table = is_resident.then(|| self.table(&members)).transpose()?;
        self.groups.push(Group {
            members,
            places: Buffer::upload(&self.gpu.stream, &places)?,
            threads: places.len(),
            table,
        });
        Ok(())
    }

    fn table(&self, members: &[Factors]) -> Result<Table> {
        let bytes: usize = members.iter().map(Factors::streamed_bytes).sum();
        let (streamed, mut entries) = (Buffer::scratch(&self.gpu.stream, bytes / 8)?, Vec::with_capacity(bytes / 8));
        let mut address = |kept: &Kept| match kept {
            Kept::OnDevice(buffer) => buffer.at(0),
            Kept::OnHost(matrix) => {
                entries.extend_from_slice(matrix);
                streamed.at(entries.len() - matrix.len())
            }
        };
        let (mut fronts, mut first_thread) = (Vec::with_capacity(4 * members.len() + 1), 0);
        for factors in members {
            let lower = address(&factors.lower);
            let upper = if Arc::ptr_eq(&factors.lower, &factors.upper) { lower } else { address(&factors.upper) };
            fronts.extend([first_thread, lower, upper, factors.border as u64]);
            first_thread += (factors.border + factors.pivots) as u64;
        }
        // A last front marks the end of the threads, and only its first word is read.
        fronts.push(first_thread);
        streamed.write(&entries)?;
        Ok(Table { fronts: Buffer::upload(&self.gpu.stream, &fronts)?, _streamed: streamed })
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

    fn solve_at_once(&self, loads: MatRef<f64>, is_transposed: bool) -> Result<Vec<f64>> {
        let (stream, sides) = (&self.gpu.stream, loads.ncols());
        let entries: Vec<f64> = loads.col_iter().flat_map(|column| column.iter().copied()).collect();
        let x = Buffer::<f64>::zeros(stream, self.copies * entries.len())?;
        let y = Buffer::<f64>::scratch(stream, entries.len())?;
        x.write(&entries)?;
        let apply = |group: &Group, phases: [Phase; 2]| -> Result<()> {
            let streamed;
            let table = match &group.table {
                Some(table) => table,
                None => {
                    streamed = self.table(&group.members)?;
                    &streamed
                }
            };
            for phase in phases {
                let fronts = [phase as u64, u64::from(is_transposed), table.fronts.at(0), group.members.len() as u64];
                let vectors =
                    [group.places.at(0), x.at(0), y.at(0), self.unknowns as u64, self.copies as u64, sides as u64];
                // SAFETY: each front has a place for each of its threads and factors of its size, and each place lies within
                // the copies. The group holds the factors, and no two of its threads have one place.
                unsafe { stream.launch(c"substitute", [group.threads, sides], &[&fronts[..], &vectors].concat()) }?;
            }
            Ok(())
        };
        self.groups.iter().try_for_each(|group| apply(group, [Phase::ForwardPivots, Phase::ForwardBorder]))?;
        self.groups.iter().rev().try_for_each(|group| apply(group, [Phase::BackwardBorder, Phase::BackwardPivots]))?;
        x.download_range(0..entries.len())
    }
}
