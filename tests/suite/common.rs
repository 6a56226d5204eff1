//! Small problems, and a scratch folder in which to run the binary.

use multi_transnet::{Problem, Solution, Status};
use std::path::PathBuf;
use std::process::Command;

/// A disc in the field of a uniform gradient, in a square with a hole at its upper right corner.
pub const DISC: &str = r#"title = "A <disc> & its \"field\""
equation = "diffusion"
domain = "box([-1, -1], [1, 1]) - box([0.8, 0.8], [2, 2])"

[define]
contrast = 3
field = 1
inside = "2*field/(1 + contrast)*x + 1"
outside = "field*x*(1 + (1 - contrast)/(1 + contrast)*0.25/(x^2 + y^2))"

[[region]]
name = "disc"
shape = "ball([0, 0], 0.5)"
beta = "contrast"
exact = "inside"

[[region]]
name = "host"
beta = 1
exact = "outside"

[[interface]]
between = ["disc", "host"]
jump = 1

[[boundary]]
name = "walls"
value = "outside"

[report]
slope = "mean(disc, dx(u))"
"#;

pub fn example(name: &str) -> Problem {
    Problem::parse(multi_transnet::examples().iter().find(|example| example.0 == name).unwrap().1).unwrap()
}

pub fn parsed(text: &str) -> Problem {
    Problem::parse(text).unwrap_or_else(|error| panic!("{error}"))
}

pub fn converged(problem: &Problem) -> Solution {
    let solution = problem.solve().unwrap_or_else(|error| panic!("{error}"));
    assert_eq!(solution.summary().status, Status::Converged, "{:?}", solution.summary());
    solution
}

pub fn report(solution: &Solution, name: &str) -> f64 {
    solution.summary().report[name].scalar().unwrap()
}

pub fn bar(solution: &Solution, name: &str) -> f64 {
    solution.summary().report_errors.as_ref().unwrap()[name].scalar().unwrap()
}

#[track_caller]
pub fn assert_near(found: f64, right: f64, relative: f64) {
    assert!((found - right).abs() <= relative * right.abs(), "{found} is not within {relative:e} of {right}");
}

pub struct Folder(tempfile::TempDir);

pub struct Ran {
    pub code: i32,
    pub out: String,
    pub err: String,
}

impl Folder {
    /// It starts with `disc.toml` in it.
    pub fn new() -> Self {
        let folder = Self(tempfile::tempdir().unwrap());
        folder.write("disc.toml", DISC);
        folder
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.0.path().join(name)
    }

    pub fn write(&self, name: &str, contents: impl AsRef<[u8]>) -> PathBuf {
        std::fs::write(self.path(name), contents).unwrap();
        self.path(name)
    }

    pub fn bytes(&self, name: &str) -> Vec<u8> {
        std::fs::read(self.path(name)).unwrap()
    }

    pub fn text(&self, name: &str) -> String {
        String::from_utf8(self.bytes(name)).unwrap()
    }

    pub fn command(&self, arguments: &str) -> Command {
        let mut command = Command::new(env!("CARGO_BIN_EXE_transnet"));
        command.current_dir(self.0.path()).args(arguments.split_whitespace());
        command
    }

    pub fn run(&self, arguments: &str) -> Ran {
        Ran::of(&mut self.command(arguments))
    }

    pub fn array(&self, name: &str) -> (Vec<u64>, Vec<f64>) {
        let bytes = self.bytes(name);
        let array = npyz::NpyFile::new(&bytes[..]).unwrap();
        (array.shape().to_vec(), array.into_vec().unwrap())
    }

    pub fn column(&self, table: &str, name: &str) -> Vec<String> {
        let mut reader = csv::Reader::from_path(self.path(table)).unwrap();
        let k = reader.headers().unwrap().iter().position(|header| header == name).unwrap();
        reader.records().map(|row| row.unwrap()[k].into()).collect()
    }

    pub fn numbers(&self, table: &str, name: &str) -> Vec<f64> {
        self.column(table, name).iter().map(|cell| cell.parse().unwrap()).collect()
    }
}

impl Ran {
    pub fn of(command: &mut Command) -> Self {
        let output = command.output().unwrap();
        let [out, err] = [output.stdout, output.stderr].map(|bytes| String::from_utf8(bytes).unwrap());
        Self { code: output.status.code().unwrap(), out, err }
    }

    /// Checks the exit code, and that the messages have some words.
    #[track_caller]
    pub fn ends(self, code: i32, words: &str) -> Self {
        assert!(self.code == code && self.err.contains(words), "exit code {}:\n{}{}", self.code, self.out, self.err);
        self
    }

    pub fn json(&self) -> serde_json::Value {
        serde_json::from_str(&self.out).unwrap()
    }
}
