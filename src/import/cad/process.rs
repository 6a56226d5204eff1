//! Runs `facets.py` with a Python that has OpenCascade, and holds it to limits on time and memory.

use super::exchange::{Answer, CadRequest};
use crate::base::memory::Gauge;
use crate::import::ImportBudget;
use std::ffi::OsString;
use std::fs::File;
use std::path::{Path, PathBuf};
use std::process::{Child, Command, ExitStatus, Stdio};
use std::sync::OnceLock;
use std::time::{Duration, Instant};

const SCRIPT: &str = include_str!("facets.py");
/// The exit code of the script if it cannot import OpenCascade.
const NOT_INSTALLED: i32 = 3;
/// The file that the script writes once it has imported OpenCascade.
const SIGN_OF_LIFE: &str = "started";
/// The environment variable that names the interpreter.
const VARIABLE: &str = "TRANSNET_PYTHON";
const POLL: Duration = Duration::from_millis(10);

/// The interpreter that has loaded the Python module.
static PREFERRED: OnceLock<PathBuf> = OnceLock::new();

#[cfg(feature = "python")]
pub fn prefer_python(path: PathBuf) {
    _ = PREFERRED.set(path);
}

fn interpreters() -> Vec<OsString> {
    if let Some(named) = std::env::var_os(VARIABLE).filter(|named| !named.is_empty()) {
        return vec![named];
    }
    let on_path = ["python3", "python", "py"].map(OsString::from);
    PREFERRED.get().map(OsString::from).into_iter().chain(on_path).collect()
}

/// Runs the script on the bytes of a file, with each interpreter in turn until one has OpenCascade.
pub fn ask(order: &CadRequest, bytes: &[u8], room: &ImportBudget) -> Result<Answer, String> {
    let failed = |error: std::io::Error| format!("could not be handed to OpenCascade: {error}");
    let folder = tempfile::Builder::new().prefix("transnet-").tempdir().map_err(failed)?;
    let order_as_json = serde_json::to_vec(order).map_err(|error| failed(error.into()))?;
    for (name, contents) in [("facets.py", SCRIPT.as_bytes()), ("order.json", &order_as_json), ("part", bytes)] {
        std::fs::write(folder.path().join(name), contents).map_err(failed)?;
    }
    for interpreter in interpreters() {
        let log = File::create(folder.path().join("log")).map_err(failed)?;
        let mut command = Command::new(&interpreter);
        command.arg(folder.path().join("facets.py")).stdin(Stdio::null()).stdout(Stdio::null()).stderr(log);
        let Ok(mut child) = command.spawn() else { continue };
        let status = wait(&mut child, order.seconds, room).inspect_err(|_| {
            _ = child.kill();
            _ = child.wait();
        })?;
        match status.code() {
            Some(0) => return answer(&folder.path().join("answer.json"), room),
            Some(NOT_INSTALLED) => {}
            // A Python that is too old for the script fails before it has begun.
            Some(_) if !folder.path().join(SIGN_OF_LIFE).exists() => {}
            _ => return Err(failure(status, &folder.path().join("log"))),
        }
    }
    let python = std::env::var(VARIABLE).ok().filter(|named| !named.is_empty()).unwrap_or("python3".into());
    Err(format!(
        "needs OpenCascade to be read: run `{python} -m pip install cadquery-ocp-novtk`, or set {VARIABLE} to a Python that has it"
    ))
}

fn wait(child: &mut Child, seconds: u64, room: &ImportBudget) -> Result<ExitStatus, String> {
    let (start, mut gauge) = (Instant::now(), Gauge::new());
    loop {
        if let Some(status) = child.try_wait().map_err(|error| format!("lost its reader: {error}"))? {
            return Ok(status);
        }
        if start.elapsed().as_secs() >= seconds {
            return Err(format!("kept OpenCascade busy for {seconds} s; export only the parts that matter"));
        }
        room.lend(gauge.held_by(child.id()))?;
        std::thread::sleep(POLL);
    }
}

fn answer(path: &Path, room: &ImportBudget) -> Result<Answer, String> {
    let unreadable = |why: String| format!("got no answer from OpenCascade: {why}");
    room.take(path.metadata().map_or(0, |file| file.len() as usize), 2)?;
    let bytes = std::fs::read(path).map_err(|error| unreadable(error.to_string()))?;
    serde_json::from_slice(&bytes).map_err(|error| unreadable(error.to_string()))
}

fn failure(status: ExitStatus, log: &Path) -> String {
    let log = String::from_utf8_lossy(&std::fs::read(log).unwrap_or_default()).into_owned();
    let why = match log.lines().rfind(|line| !line.trim().is_empty()) {
        Some(last) if status.code().is_some() => format!("{last:.200}"),
        _ => format!("it crashed, with {status}"),
    };
    format!("could not be read by OpenCascade: {why}. Export it again, or as STL")
}
