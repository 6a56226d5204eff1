//! Turns the instructions of a batch of programs into calls on a stream.
//!
//! The programs are lined up at their ends, where all of them factorise. One launch of the kernel `instructions` then does the next
//! instruction of every program, whatever its sizes. Large instructions go to cuBLAS and cuSOLVER one by one, and small
//! factorisations in one call for each size. The tables that the calls read are appended to the image of the batch.

use super::blocks::{Block, Squares};
use super::findings::Findings;
use super::program::{Instruction, Operation, Program};
use crate::linalg::{RecipeView, TriangleKind};
use foldhash::HashMap;
use std::collections::BTreeMap;

/// With so many operations an instruction is worth a call of its own, which takes some microseconds.
const LIBRARY_FLOPS: usize = 10_000_000;
/// The libraries' batched factorisations are meant for matrices up to about this size.
pub const LARGEST_BATCHED: usize = 256;
/// The 8-byte words of an `Instruction` in `kernels/transnet.cu`.
const JOB_WORDS: usize = 10;
/// The entries of a product that one thread sums, each way.
const TILE: usize = 4;

/// One kernel or library function that is put on the stream. Each `u64` is an address on the device.
pub enum Call {
    /// Writes `count` entries of sparse matrices into the scratch.
    Unpack { scratch: u64, places: u64, entries: u64, count: usize },
    /// Does `count` instructions with our kernel.
    Launch { jobs: u64, count: usize, threads: usize },
    /// `sum += factor·left·right`
    Product { sum: Block, factor: f64, left: Block, right: Block },
    /// `sum += factor·root·rootᵀ`, in the lower triangle.
    Square { sum: Block, factor: f64, root: Block },
    /// `x = x·triangle⁻¹`
    Solve { x: Block, triangle: Block, part: TriangleKind },
    /// LU if there is a place for its swaps, and else Cholesky's method.
    Factorise { matrix: Block, swaps: Option<u64>, info: u64 },
    /// [`Call::Factorise`] for many small matrices.
    FactoriseEach { squares: Squares, swaps: Option<u64>, infos: u64 },
}

/// The buffers of a batch, as the compiler needs to know them.
pub struct Addresses {
    /// For each matrix of each program.
    pub matrices: Vec<Vec<u64>>,
    pub image: u64,
    /// The start of an array of [`swap_count`] entries of type `i32`.
    pub swaps: u64,
}

pub struct Compiler<'p> {
    programs: &'p [Program<'p>],
    addresses: Addresses,
    /// What goes up.
    image: Vec<u64>,
    /// The word of the image at which the matrices end, and the tables begin.
    first_table: usize,
    /// Where each list of places starts among the tables.
    lists_of_places: HashMap<&'p [i32], usize>,
    /// The address at which the next LU may put its swaps.
    next_swaps: u64,
    /// For each program, the address of the swaps of its LU.
    swaps: Vec<u64>,
    findings: &'p mut Findings,
    calls: Vec<Call>,
}

/// Small matrices are factorised in one call if they have this in common.
#[derive(PartialEq, Eq, PartialOrd, Ord)]
struct SquareKind {
    is_lu: bool,
    size: usize,
}

/// A small matrix that a program factorises.
struct SmallSquare {
    program: usize,
    address: u64,
}

/// The instructions that our kernel does in one launch.
#[derive(Default)]
struct LaunchJobs {
    table: Vec<[u64; JOB_WORDS]>,
    /// The threads of all of them.
    threads: usize,
}

/// A bound on the words that the instructions of some programs append to the image.
pub fn table_words(programs: &[Program]) -> usize {
    let instructions = programs.iter().flat_map(|program| &program.instructions);
    let of_jobs: usize = instructions.map(|instruction| JOB_WORDS + instruction.places.len() / 2 + 1).sum();
    // The table of each step ends with one more word.
    of_jobs + step_count(programs)
}

/// The rows of all the matrices that some programs factorise by LU. Each row has a swap.
pub fn swap_count(programs: &[Program]) -> usize {
    let instructions = programs.iter().flat_map(|program| &program.instructions);
    instructions.filter(|instruction| instruction.operation == Operation::Lu).map(|lu| lu.target.height).sum()
}

fn step_count(programs: &[Program]) -> usize {
    programs.iter().map(|program| program.instructions.len()).max().unwrap_or(0)
}

/// Two numbers of 32 bits in one word, as the device reads them.
fn pair(first: usize, second: usize) -> u64 {
    first as u64 | (second as u64) << 32
}

impl<'p> Compiler<'p> {
    /// `image` has the matrices that go up.
    pub fn new(programs: &'p [Program<'p>], addresses: Addresses, image: Vec<u64>, findings: &'p mut Findings) -> Self {
        let (next_swaps, swaps) = (addresses.swaps, vec![0; programs.len()]);
        Self {
            programs,
            addresses,
            first_table: image.len(),
            image,
            lists_of_places: HashMap::default(),
            next_swaps,
            swaps,
            findings,
            calls: Vec::new(),
        }
    }

    /// Makes the call that writes some entries at their places in the scratch.
    pub fn unpack(&mut self, scratch: u64, places: &[u64], entries: &[u64]) {
        let count = places.len();
        let places = self.append(places.iter().copied());
        let entries = self.append(entries.iter().copied());
        self.calls.push(Call::Unpack { scratch, places, entries, count });
    }

    /// Makes the calls for all instructions. Gives the finished image, and all the calls in order.
    pub fn finish(mut self) -> (Vec<u64>, Vec<Call>) {
        for from_end in (1..=step_count(self.programs)).rev() {
            self.step(from_end);
        }
        (self.image, self.calls)
    }

    /// Makes the calls for the instruction of each program that has so many left, itself included.
    fn step(&mut self, from_end: usize) {
        let mut jobs = LaunchJobs::default();
        let mut small_squares: BTreeMap<SquareKind, Vec<SmallSquare>> = BTreeMap::new();
        for (number, program) in self.programs.iter().enumerate() {
            let Some(index) = program.instructions.len().checked_sub(from_end) else { continue };
            let instruction = &program.instructions[index];
            let (target, is_lu) = (self.block(number, instruction.target), instruction.operation == Operation::Lu);
            if target.height * target.width == 0 || instruction.left.is_some_and(|left| left.height * left.width == 0) {
                continue;
            }
            if is_lu || instruction.operation == Operation::Cholesky {
                if target.height <= LARGEST_BATCHED {
                    let square = SmallSquare { program: number, address: target.address };
                    small_squares.entry(SquareKind { is_lu, size: target.height }).or_default().push(square);
                } else {
                    let swaps = is_lu.then(|| self.reserve_swaps(number, target.height));
                    let info = self.findings.reserve_reports(std::iter::once(number));
                    self.calls.push(Call::Factorise { matrix: target, swaps, info });
                }
            } else if let Some(call) = self.library_call(number, instruction) {
                self.calls.push(call);
            } else {
                self.add_job(&mut jobs, number, instruction);
            }
        }
        for (kind, squares) in small_squares {
            self.factorise_each(kind, &squares);
        }
        self.launch(jobs);
    }

    /// Makes the one call that factorises some small matrices of one kind.
    fn factorise_each(&mut self, SquareKind { is_lu, size }: SquareKind, squares: &[SmallSquare]) {
        let list = self.append(squares.iter().map(|square| square.address));
        let swaps = is_lu.then_some(self.next_swaps);
        if is_lu {
            for square in squares {
                self.reserve_swaps(square.program, size);
            }
        }
        let infos = self.findings.reserve_reports(squares.iter().map(|square| square.program));
        self.calls.push(Call::FactoriseEach { squares: Squares { list, count: squares.len(), size }, swaps, infos });
    }

    /// Makes the launch for some jobs, if there are any.
    fn launch(&mut self, LaunchJobs { table, threads }: LaunchJobs) {
        if table.is_empty() {
            return;
        }
        let count = table.len();
        // A last job marks the end of the threads, and only its first word is read.
        let jobs = self.append(table.into_iter().flatten().chain([threads as u64]));
        self.calls.push(Call::Launch { jobs, count, threads });
    }

    /// Adds some words to the image, and gives their address.
    fn append(&mut self, words: impl Iterator<Item = u64>) -> u64 {
        let address = self.addresses.image + 8 * self.image.len() as u64;
        self.image.extend(words);
        address
    }

    /// Where a list of places starts among the tables, counted in numbers of 32 bits. Each list goes up once: the blocks of a vector
    /// field, and boxes of one layout, have the same.
    fn list_of_places(&mut self, places: &'p [i32]) -> usize {
        *self.lists_of_places.entry(places).or_insert_with(|| {
            let start = 2 * (self.image.len() - self.first_table);
            let word = |two: &[i32]| pair(two[0] as usize, two.get(1).map_or(0, |&place| place as usize));
            self.image.extend(places.chunks(2).map(word));
            start
        })
    }

    /// Gives a program's LU of some size a place for its swaps, and returns the address of that.
    fn reserve_swaps(&mut self, program: usize, size: usize) -> u64 {
        self.swaps[program] = self.next_swaps;
        self.next_swaps += 4 * size as u64;
        self.swaps[program]
    }

    /// Where a view of one of a program's matrices lies on the device.
    fn block(&self, program: usize, view: RecipeView) -> Block {
        let stride = self.programs[program].matrices[view.matrix].height;
        let offset = view.first_column * stride + view.first_row;
        let address = self.addresses.matrices[program][view.matrix] + 8 * offset as u64;
        Block { address, height: view.height, width: view.width, stride, is_transposed: view.is_transposed }
    }

    /// The call of cuBLAS for an instruction. None unless cuBLAS has the operation, and it is large.
    fn library_call(&self, program: usize, instruction: &Instruction) -> Option<Call> {
        let (target, left) = (self.block(program, instruction.target), self.block(program, instruction.left?));
        if target.is_transposed || 2 * target.height * target.width * left.width < LIBRARY_FLOPS {
            return None;
        }
        let factor = instruction.factor;
        match instruction.operation {
            Operation::AddProduct => {
                Some(Call::Product { sum: target, factor, left, right: self.block(program, instruction.right?) })
            }
            Operation::AddSquare => Some(Call::Square { sum: target, factor, root: left }),
            Operation::Solve => Some(Call::Solve { x: target, triangle: left, part: TriangleKind::Upper }),
            Operation::SolveUnit => Some(Call::Solve { x: target, triangle: left, part: TriangleKind::UnitUpper }),
            _ => None,
        }
    }

    /// Adds an instruction to a launch, as our kernel's `Instruction`.
    fn add_job(&mut self, jobs: &mut LaunchJobs, program: usize, instruction: &'p Instruction) {
        // The kernel has no `AddSquare`.
        let (operation, right) = match instruction.operation {
            Operation::AddSquare => (Operation::AddProduct, instruction.left.map(RecipeView::transposed)),
            operation => (operation, instruction.right),
        };
        let block = |view: Option<RecipeView>| view.map(|view| self.block(program, view)).unwrap_or_default();
        let (target, left, mut right) = (block(Some(instruction.target)), block(instruction.left), block(right));
        // An operation that has no right operand passes the address of its table or flag in that place.
        right.address = match operation {
            Operation::Scatter => self.addresses.image + 8 * self.first_table as u64,
            Operation::SwapColumns => self.swaps[program],
            Operation::CheckSymmetry => self.findings.asymmetry_flag(program),
            Operation::CheckDiagonal => self.findings.failed_pivot_flag(program),
            _ => right.address,
        };
        let Block { height, width, .. } = if operation == Operation::Scatter { left } else { target };
        let threads = match operation {
            Operation::AddProduct => height.div_ceil(TILE) * width.div_ceil(TILE),
            Operation::AddIdentity | Operation::CheckDiagonal => height,
            Operation::Solve | Operation::SolveUnit | Operation::SwapColumns => height,
            _ => height * width,
        };
        // The stride of the rows, and then that of the columns.
        let strides = |block: Block| if block.is_transposed { pair(block.stride, 1) } else { pair(1, block.stride) };
        let strides_of_right = if operation == Operation::Scatter {
            let (rows, columns) = instruction.places.split_at(height);
            pair(self.list_of_places(rows), self.list_of_places(columns))
        } else {
            strides(right)
        };
        jobs.table.push([
            jobs.threads as u64,
            pair(operation as usize, height),
            pair(width, left.width),
            instruction.factor.to_bits(),
            target.address,
            strides(target),
            left.address,
            strides(left),
            right.address,
            strides_of_right,
        ]);
        jobs.threads += threads;
    }
}
