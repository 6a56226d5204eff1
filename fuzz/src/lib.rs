//! What the fuzz targets share. Any input may be refused with an error. None may panic, hang or allocate without bound.

use multi_transnet::internals::{Edition, parse_with_files};
use multi_transnet::ndarray::Array2;
use multi_transnet::{Observer, Problem, Result, Solution};
use serde::de::IgnoredAny;
use std::hint::black_box;
use std::io::{Cursor, Write};
use std::time::Instant;
use tempfile::NamedTempFile;
use zip::write::SimpleFileOptions;
use zip::{CompressionMethod, ZipWriter};

/// The bytes that reading and solving may take. It is well below the fuzzer's limit, so that passing that is a fault.
const MAX_MEMORY: u64 = 200 << 20;
const MAX_SECONDS: f64 = 1.0;

/// Keeps all work on the fuzzer's thread, so that an input gives the same coverage each time.
pub fn use_one_thread() {
    rayon::ThreadPoolBuilder::new().num_threads(1).use_current_thread().build_global().expect("there is no pool yet");
}

/// The value of a result. An error has its message written out, since that quotes the input and so may panic too.
pub fn accepted<T>(result: Result<T>) -> Option<T> {
    result.inspect_err(|error| _ = black_box(error.to_string())).ok()
}

/// Reads and describes a problem, as `transnet check` does. It can name only `files`, and nothing on the disk.
pub fn check(text: &str, files: &[(&str, &[u8])], edition: Edition) -> Option<Problem> {
    let problem = accepted(parse_with_files(text, files, edition, MAX_MEMORY))?;
    accepted(problem.describe())?;
    Some(problem)
}

/// Checks a problem whose domain is `shape`, in which the file `f` holds `bytes`.
pub fn check_domain(shape: &str, bytes: &[u8], edition: Edition) {
    let text = format!(
        "equation = 'diffusion'\ndomain = \"{shape}\"\nregion = [{{ beta = 1 }}]\nboundary = [{{ value = 0 }}]"
    );
    check(&text, &[("f", bytes)], edition);
}

/// Stops a solve at twice [`MAX_SECONDS`], since the paper's method has no limit on its time.
struct Stopwatch(Instant);

impl Observer for Stopwatch {
    fn interrupted(&self) -> bool {
        self.0.elapsed().as_secs_f64() > 2.0 * MAX_SECONDS
    }
}

/// Solves a problem with its own settings, but briefly and in little memory.
pub fn solve_briefly(problem: &Problem) -> Option<Solution> {
    let settings = problem.settings();
    let seconds = settings.max_seconds.min(MAX_SECONDS);
    let settings = settings.with_max_seconds(seconds).with_max_memory(MAX_MEMORY);
    accepted(problem.solve_observed(&settings, &Stopwatch(Instant::now())))
}

/// Evaluates a solution at a few points: as it stands, at its first output time, and in its second mode.
pub fn evaluate(solution: &Solution) {
    let coordinates = [0.0, 0.3, -0.6, 1.5];
    let points = Array2::from_shape_fn((coordinates.len(), solution.problem().dimension()), |(k, _)| coordinates[k]);
    let first_time = solution.times().first().and_then(|&time| accepted(solution.at(time)));
    let second_mode = accepted(solution.mode(2));
    for solution in [Some(solution), first_time.as_ref(), second_mode.as_ref()].into_iter().flatten() {
        accepted(solution.values(&points));
        accepted(solution.gradients(&points));
    }
}

/// A file for the readers that take a path. It is removed when it is dropped.
pub fn temporary_file(bytes: &[u8]) -> NamedTempFile {
    let mut file = NamedTempFile::new().expect("the temporary folder is writable");
    file.write_all(bytes).expect("the temporary folder has room");
    file
}

/// Whether the bytes have the mark of STEP or IGES, which would start OpenCascade. The mark is looked for everywhere, since
/// a `.tns` file holds other files.
pub fn may_hold_cad(bytes: &[u8]) -> bool {
    const STEP: &[u8] = b"ISO-10303-21";
    // The first line of IGES ends in the letter of its section, and the number 1 in seven columns.
    let is_iges =
        |end: &[u8]| matches!(end[0], b'S' | b'G') && String::from_utf8_lossy(&end[1..]).trim().parse() == Ok(1);
    bytes.windows(STEP.len()).any(|window| window == STEP) || bytes.windows(8).any(is_iges)
}

/// A 3MF archive with right checksums. Form feeds part `texts` into the model, the relationships and a slicer's settings.
pub fn pack_3mf(texts: &[u8]) -> Vec<u8> {
    let paths = ["3D/3dmodel.model", "_rels/.rels", "Metadata/model_settings.config"];
    let options = SimpleFileOptions::default().compression_method(CompressionMethod::Stored);
    let mut archive = ZipWriter::new(Cursor::new(Vec::new()));
    for (path, text) in paths.into_iter().zip(texts.split(|&byte| byte == b'\x0c')) {
        archive.start_file(path, options).expect("the paths differ");
        archive.write_all(text).expect("the archive is in memory");
    }
    archive.finish().expect("the archive is in memory").into_inner()
}

/// A `.tns` file with the length of its header and its checksum made right. `None` if it has no header in JSON.
pub fn resealed(bytes: &[u8]) -> Option<Vec<u8>> {
    let (signature_and_version, rest) = bytes.split_first_chunk::<12>()?;
    let (_old_length, rest) = rest.split_first_chunk::<8>()?;
    let (header_and_data, _old_checksum) = rest.split_last_chunk::<4>()?;
    let mut json = serde_json::Deserializer::from_slice(header_and_data).into_iter::<IgnoredAny>();
    json.next()?.ok()?;
    let length = (json.byte_offset() as u64).to_le_bytes();
    let mut file = [signature_and_version.as_slice(), &length, header_and_data].concat();
    file.extend(crc32fast::hash(&file).to_le_bytes());
    Some(file)
}
