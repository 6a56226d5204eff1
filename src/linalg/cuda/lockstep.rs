//! Runs a batch of programs side by side.
//!
//! The programs are lined up at their ends, where all of them factorise. One launch then does the next instruction of every
//! program, whatever its sizes. Large instructions go to cuBLAS and cuSOLVER one by one, and small factorisations in one call
//! for each size. All that the batch needs from the host goes up in one copy.

use super::blocks::{Block, Side, Squares, has_failed_pivot};
use super::driver::lock;
use super::gpu::Gpu;
use super::memory::{Buffer, Kept};
use super::program::{Instruction, Operation, Program, Source};
use crate::base::error::Result;
use crate::linalg::recipe::Ingredient;
use crate::linalg::{Part, View};
use foldhash::HashMap;
use std::collections::BTreeMap;
use std::sync::Arc;

/// With so many operations an instruction is worth a call of its own, which takes some microseconds.
const LIBRARY_FLOPS: usize = 10_000_000;
/// The libraries' batched factorisations are meant for matrices up to about this size.
pub const LARGEST_BATCHED: usize = 256;
/// The 8-byte words of an `Instruction` in `kernels/transnet.cu`.
const JOB_WORDS: usize = 10;
/// The entries of a product that one thread sums, each way.
const TILE: usize = 4;

/// What the device finds out about some programs. It comes down in one copy, after all their batches.
pub struct Findings {
    /// The flags of asymmetry and of a failed pivot for each program, and then LAPACK's reports in the order of the calls.
    words: Buffer<i32>,
    capacity: usize,
    started: usize,
    /// The program that each report is about.
    reported: Vec<usize>,
}

#[derive(Clone, Copy)]
pub struct Finding {
    pub is_symmetric: bool,
    pub has_failed_pivot: bool,
}

impl Findings {
    /// With room for so many programs, each of which factorises at most once.
    pub fn new(gpu: &Gpu, capacity: usize) -> Result<Self> {
        Ok(Self { words: Buffer::zeros(&gpu.stream, 3 * capacity)?, capacity, started: 0, reported: Vec::new() })
    }

    /// The address of the first of the reports about some programs.
    fn reports(&mut self, programs: impl Iterator<Item = usize>) -> u64 {
        let first = self.words.at(2 * self.capacity + self.reported.len());
        self.reported.extend(programs);
        assert!(self.reported.len() <= self.capacity, "each program factorises at most once");
        first
    }

    /// For each program, in the order in which they were run. It waits for them all.
    pub fn download(self) -> Result<Vec<Finding>> {
        let words = self.words.download()?;
        let (flags, reports) = words.split_at(2 * self.capacity);
        let finding = |flags: &[i32]| Finding { is_symmetric: flags[0] == 0, has_failed_pivot: flags[1] != 0 };
        let mut findings: Vec<Finding> = flags.chunks(2).take(self.started).map(finding).collect();
        for (&program, &report) in self.reported.iter().zip(reports) {
            findings[program].has_failed_pivot |= has_failed_pivot(report)?;
        }
        Ok(findings)
    }
}

/// Where a matrix lies, before the buffers of the batch have addresses.
#[derive(Clone, Copy)]
enum Home {
    /// From this word of what goes up.
    Image(usize),
    /// From this entry of the zeros of the batch.
    Scratch(usize),
    Address(u64),
}

/// The memory of a batch.
#[derive(Default)]
struct Layout {
    /// For each matrix of each program.
    homes: Vec<Vec<Home>>,
    /// The matrices of the host, in words of 8 bytes.
    image: Vec<u64>,
    /// Those that are mostly zeros go into the scratch: the place there of each other entry, and its bits.
    sparse_places: Vec<u64>,
    sparse_entries: Vec<u64>,
    /// The first entries of the scratch are the results that must go to the host.
    streamed: usize,
    scratch: usize,
    /// For each program, its results that stay on the device.
    resident: Vec<Vec<Buffer<f64>>>,
}

/// What is put on the stream.
enum Call {
    Unpack { scratch: u64, places: u64, entries: u64, count: usize },
    Launch { jobs: u64, count: usize, threads: usize },
    Product { sum: Block, factor: f64, left: Block, right: Block },
    Square { sum: Block, factor: f64, root: Block },
    Solve { x: Block, triangle: Block, part: Part },
    Factorise { matrix: Block, swaps: Option<u64>, info: u64 },
    FactoriseEach { squares: Squares, swaps: Option<u64>, infos: u64 },
}

/// Turns instructions into calls.
struct Compiler<'p> {
    programs: &'p [Program<'p>],
    /// For each matrix of each program.
    addresses: Vec<Vec<u64>>,
    /// What goes up, and the address that it will have.
    image: Vec<u64>,
    image_address: u64,
    /// The address at which the next LU may put its swaps, and that of each program's own.
    next_swaps: u64,
    swaps: Vec<u64>,
    findings: &'p mut Findings,
    calls: Vec<Call>,
}

impl Gpu {
    /// The bytes that one batch should take at most. Results may fill half of the budget, and a batch that is a single large
    /// program may take the other half.
    pub(super) fn batch_bytes(&self) -> usize {
        self.stream.budget() / 4
    }

    /// The bytes of results that can still stay on the device.
    pub fn room_for_results(&self) -> usize {
        (self.stream.budget() / 2).saturating_sub(self.stream.held())
    }

    /// Starts some programs, and gives the results of each in the order of its matrices. It waits only if some results have no
    /// room on the device.
    pub(super) fn run(&self, programs: &[Program], findings: &mut Findings) -> Result<Vec<Vec<Arc<Kept>>>> {
        assert!(findings.started + programs.len() <= findings.capacity, "each program has its flags");
        let mut layout = Layout::new(self, programs)?;
        let instructions = || programs.iter().flat_map(|program| &program.instructions);
        let steps = programs.iter().map(|program| program.instructions.len()).max().unwrap_or(0);
        let tables: usize = instructions().map(|instruction| JOB_WORDS + instruction.places.len().div_ceil(2)).sum();
        let is_lu = |instruction: &&Instruction| instruction.operation == Operation::Lu;
        let image =
            Buffer::<u64>::scratch(&self.stream, layout.image.len() + 2 * layout.sparse_places.len() + tables + steps)?;
        let scratch = Buffer::<f64>::zeros(&self.stream, layout.scratch)?;
        let swaps =
            Buffer::<i32>::scratch(&self.stream, instructions().filter(is_lu).map(|lu| lu.target.height).sum())?;

        let address = |home: &Home| match *home {
            Home::Image(word) => image.at(word),
            Home::Scratch(entry) => scratch.at(entry),
            Home::Address(address) => address,
        };
        let mut compiler = Compiler {
            programs,
            addresses: layout.homes.iter().map(|homes| homes.iter().map(address).collect()).collect(),
            image: std::mem::take(&mut layout.image),
            image_address: image.at(0),
            next_swaps: swaps.at(0),
            swaps: vec![0; programs.len()],
            findings,
            calls: Vec::new(),
        };
        let count = layout.sparse_places.len();
        let (places, entries) =
            (compiler.append(layout.sparse_places.drain(..)), compiler.append(layout.sparse_entries.drain(..)));
        compiler.calls.push(Call::Unpack { scratch: scratch.at(0), places, entries, count });
        (1..=steps).rev().for_each(|from_end| compiler.step(from_end));
        image.write(&compiler.image)?;
        // SAFETY: every view lies within its matrix, and each matrix within a buffer that is live until the calls are on the
        // stream. Programs write only to their own matrices, and no instruction to the entries that it reads.
        compiler.calls.iter().try_for_each(|call| unsafe { self.call(call) })?;
        findings.started += programs.len();
        let streamed = scratch.download_range(0..layout.streamed)?;
        Ok(layout.results(programs, &streamed))
    }

    /// # Safety
    /// The addresses must be those of live memory of the stream, of the sizes that the call has.
    unsafe fn call(&self, call: &Call) -> Result<()> {
        let algebra = lock(&self.algebra);
        // SAFETY: the caller answers for the addresses.
        unsafe {
            match *call {
                Call::Unpack { scratch, places, entries, count } => {
                    self.stream.launch(c"scatter", [count, 1], &[scratch, places, entries, count as u64])
                }
                Call::Launch { jobs, count, threads } => {
                    self.stream.launch(c"instructions", [threads, 1], &[jobs, count as u64])
                }
                Call::Product { sum, factor, left, right } => algebra.add_product(sum, factor, left, right),
                Call::Square { sum, factor, root } => algebra.add_square(sum, factor, root),
                Call::Solve { x, triangle, part } => algebra.solve_triangular(Side::Right, triangle, part, x),
                Call::Factorise { matrix, swaps: None, info } => algebra.cholesky(matrix, info),
                Call::Factorise { matrix, swaps: Some(swaps), info } => algebra.lu(matrix, swaps, info),
                Call::FactoriseEach { ref squares, swaps: None, infos } => algebra.cholesky_of_each(squares, infos),
                Call::FactoriseEach { ref squares, swaps: Some(swaps), infos } => {
                    algebra.lu_of_each(squares, swaps, infos)
                }
            }
        }
    }
}

impl Layout {
    fn new(gpu: &Gpu, programs: &[Program]) -> Result<Self> {
        let results = |program: &Program| -> Vec<usize> {
            let results = program.matrices.iter().filter(|matrix| matches!(matrix.source, Source::Result));
            results.map(|matrix| matrix.height * matrix.width).collect()
        };
        let mut layout = Self::default();
        for sizes in programs.iter().map(results) {
            let (total, mut buffers) = (sizes.iter().sum::<usize>(), Vec::new());
            if 8 * total <= gpu.room_for_results() {
                buffers = sizes.iter().map(|&size| Buffer::scratch(&gpu.stream, size)).collect::<Result<_>>()?;
            } else {
                layout.streamed += total;
            }
            layout.resident.push(buffers);
        }
        layout.scratch = layout.streamed;

        // Boxes of one size and degree have many matrices in common, so each content goes up once.
        let (mut known, mut next_streamed) = (HashMap::<Vec<u64>, Home>::default(), 0);
        for (number, program) in programs.iter().enumerate() {
            let addresses: Vec<u64> = layout.resident[number].iter().map(|buffer| buffer.at(0)).collect();
            let (mut homes, mut resident) = (Vec::with_capacity(program.matrices.len()), addresses.into_iter());
            for matrix in &program.matrices {
                let size = matrix.height * matrix.width;
                homes.push(match &matrix.source {
                    Source::Ingredient(Ingredient::Zeros { .. }) => Home::Scratch(take(&mut layout.scratch, size)),
                    Source::Ingredient(given) => {
                        let entries = given.entries();
                        let words = entries.col_iter().flat_map(|column| column.iter()).map(|entry| entry.to_bits());
                        *known.entry(words.collect()).or_insert_with_key(|words| layout.send(words))
                    }
                    Source::Kept(kept) => match &**kept {
                        Kept::OnDevice(buffer) => Home::Address(buffer.at(0)),
                        Kept::OnHost(entries) => {
                            layout.image.extend(entries.iter().map(|entry| entry.to_bits()));
                            Home::Image(layout.image.len() - size)
                        }
                    },
                    Source::Result => match resident.next() {
                        Some(address) => Home::Address(address),
                        None => Home::Scratch(take(&mut next_streamed, size)),
                    },
                });
            }
            layout.homes.push(homes);
        }
        Ok(layout)
    }

    /// Finds a home for a matrix of the host, in whichever form takes fewer words.
    fn send(&mut self, words: &[u64]) -> Home {
        let entries = || words.iter().enumerate().filter(|(_, word)| f64::from_bits(**word) != 0.0);
        if 2 * entries().count() >= words.len() {
            self.image.extend(words);
            return Home::Image(self.image.len() - words.len());
        }
        let first = take(&mut self.scratch, words.len());
        for (place, &word) in entries() {
            self.sparse_places.push((first + place) as u64);
            self.sparse_entries.push(word);
        }
        Home::Scratch(first)
    }

    fn results(self, programs: &[Program], streamed: &[f64]) -> Vec<Vec<Arc<Kept>>> {
        let mut all = Vec::with_capacity(programs.len());
        for ((program, homes), resident) in programs.iter().zip(self.homes).zip(self.resident) {
            let mut results: Vec<Kept> = resident.into_iter().map(Kept::OnDevice).collect();
            for (matrix, home) in program.matrices.iter().zip(homes) {
                if let (Source::Result, Home::Scratch(first)) = (&matrix.source, home) {
                    results.push(Kept::OnHost(streamed[first..][..matrix.height * matrix.width].to_vec()));
                }
            }
            all.push(results.into_iter().map(Arc::new).collect());
        }
        all
    }
}

/// The start of a run of some length, which moves `next` past it.
fn take(next: &mut usize, length: usize) -> usize {
    *next += length;
    *next - length
}

/// Two numbers of 32 bits in one word, as the device reads them.
fn pair(first: usize, second: usize) -> u64 {
    first as u64 | (second as u64) << 32
}

impl Compiler<'_> {
    /// Makes the calls for the instruction of each program that has so many left, itself included.
    fn step(&mut self, from_end: usize) {
        let (mut jobs, mut threads) = (Vec::<[u64; JOB_WORDS]>::new(), 0);
        let mut small_squares: BTreeMap<(bool, usize), Vec<(usize, u64)>> = BTreeMap::new();
        for (number, program) in self.programs.iter().enumerate() {
            let Some(index) = program.instructions.len().checked_sub(from_end) else { continue };
            let instruction = &program.instructions[index];
            let (target, is_lu) = (self.block(number, instruction.target), instruction.operation == Operation::Lu);
            if target.height * target.width == 0 || instruction.left.is_some_and(|left| left.height * left.width == 0) {
                continue;
            }
            if is_lu || instruction.operation == Operation::Cholesky {
                if target.height <= LARGEST_BATCHED {
                    small_squares.entry((is_lu, target.height)).or_default().push((number, target.address));
                } else {
                    let swaps = is_lu.then(|| self.place_swaps(number, target.height));
                    let info = self.findings.reports(std::iter::once(self.findings.started + number));
                    self.calls.push(Call::Factorise { matrix: target, swaps, info });
                }
            } else if let Some(call) = self.library_call(number, instruction) {
                self.calls.push(call);
            } else {
                jobs.push(self.job(number, instruction, &mut threads));
            }
        }
        for ((is_lu, size), members) in small_squares {
            let list = self.append(members.iter().map(|&(_, address)| address));
            let swaps = is_lu.then_some(self.next_swaps);
            members.iter().filter(|_| is_lu).for_each(|&(number, _)| _ = self.place_swaps(number, size));
            let first = self.findings.started;
            let infos = self.findings.reports(members.iter().map(|&(number, _)| first + number));
            self.calls.push(Call::FactoriseEach {
                squares: Squares { list, count: members.len(), size },
                swaps,
                infos,
            });
        }
        if !jobs.is_empty() {
            let count = jobs.len();
            // A last job marks the end of the threads, and only its first word is read.
            let jobs = self.append(jobs.into_iter().flatten().chain([threads as u64]));
            self.calls.push(Call::Launch { jobs, count, threads });
        }
    }

    /// Adds some words to what goes up, and gives their address.
    fn append(&mut self, words: impl Iterator<Item = u64>) -> u64 {
        let address = self.image_address + 8 * self.image.len() as u64;
        self.image.extend(words);
        address
    }

    fn place_swaps(&mut self, program: usize, size: usize) -> u64 {
        self.swaps[program] = self.next_swaps;
        self.next_swaps += 4 * size as u64;
        self.swaps[program]
    }

    fn block(&self, program: usize, view: View) -> Block {
        let stride = self.programs[program].matrices[view.matrix].height;
        let address = self.addresses[program][view.matrix] + 8 * (view.first_column * stride + view.first_row) as u64;
        Block { address, height: view.height, width: view.width, stride, is_transposed: view.is_transposed }
    }

    /// None unless cuBLAS has the operation, and it is large.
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
            Operation::Solve => Some(Call::Solve { x: target, triangle: left, part: Part::Upper }),
            Operation::SolveUnit => Some(Call::Solve { x: target, triangle: left, part: Part::UnitUpper }),
            _ => None,
        }
    }

    /// An instruction as our kernel reads it. It takes the next of the `threads`.
    fn job(&mut self, program: usize, instruction: &Instruction, threads: &mut usize) -> [u64; JOB_WORDS] {
        let (mut operation, mut right) = (instruction.operation, instruction.right);
        if operation == Operation::AddSquare {
            (operation, right) = (Operation::AddProduct, instruction.left.map(View::transposed));
        }
        let block = |view: Option<View>| view.map(|view| self.block(program, view)).unwrap_or_default();
        let (target, left, mut right) = (block(Some(instruction.target)), block(instruction.left), block(right));
        let flags = 2 * (self.findings.started + program);
        right.address = match operation {
            Operation::Scatter => {
                let word = |two: &[i32]| pair(two[0] as usize, two.get(1).map_or(0, |&place| place as usize));
                self.append(instruction.places.chunks(2).map(word))
            }
            Operation::SwapColumns => self.swaps[program],
            Operation::CheckSymmetry => self.findings.words.at(flags),
            Operation::CheckDiagonal => self.findings.words.at(flags + 1),
            _ => right.address,
        };
        let Block { height, width, .. } = if operation == Operation::Scatter { left } else { target };
        let count = match operation {
            Operation::AddProduct => height.div_ceil(TILE) * width.div_ceil(TILE),
            Operation::AddIdentity | Operation::CheckDiagonal => height,
            Operation::Solve | Operation::SolveUnit | Operation::SwapColumns => height,
            _ => height * width,
        };
        let strides = |block: Block| if block.is_transposed { pair(block.stride, 1) } else { pair(1, block.stride) };
        [
            take(threads, count) as u64,
            pair(operation as usize, height),
            pair(width, left.width),
            instruction.factor.to_bits(),
            target.address,
            strides(target),
            left.address,
            strides(left),
            right.address,
            strides(right),
        ]
    }
}
