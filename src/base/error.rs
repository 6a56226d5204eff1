//! What can go wrong, and how faults in the input are shown.

use annotate_snippets::{AnnotationKind, Group, Level, Renderer, Snippet};
use std::fmt;
use std::path::{Path, PathBuf};

/// What messages call a text that replaces an entry of `[define]`: for one solve, and in a sweep.
pub const SET: &str = "--set";
pub const CASE: &str = "<case>";

/// The result of this crate's fallible functions.
pub type Result<T, E = Error> = std::result::Result<T, E>;

/// Why a problem could not be read, solved or written.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// The input is at fault.
    #[error("{0}")]
    Input(Box<Diagnostic>),
    /// The solve would not fit in memory.
    #[error("this solve needs {} of memory, and {} are free; free some, or make the problem smaller", bytes(*needed), bytes(*available))]
    #[non_exhaustive]
    Memory {
        /// The bytes it needs.
        needed: u64,
        /// The bytes it may use.
        available: u64,
    },
    /// The backend that was asked for is missing, or failed.
    #[error("{0}")]
    Backend(String),
    /// A file could not be written.
    #[error("cannot write {}: {source}", path.display())]
    #[non_exhaustive]
    Write {
        /// The file.
        path: PathBuf,
        /// The system's reason.
        source: std::io::Error,
    },
    /// The solve was stopped before it had a result.
    #[error("stopped before there was a result")]
    Interrupted,
    /// `max_seconds` ran out before there was a result.
    #[error(
        "the time limit of {seconds} s ran out before there was a result; raise `max_seconds`, or make the problem smaller"
    )]
    #[non_exhaustive]
    Time {
        /// The limit.
        seconds: f64,
    },
}

impl Error {
    /// Bad input that has no place in a file.
    pub(crate) fn input(message: impl Into<String>) -> Self {
        Self::Input(Box::new(Diagnostic { message: message.into(), help: None, excerpt: None }))
    }

    pub(crate) fn writing(path: &Path) -> impl Fn(std::io::Error) -> Self {
        move |source| Self::Write { path: path.into(), source }
    }
}

/// A size in the unit that suits it.
pub(crate) fn bytes(count: u64) -> String {
    match count as f64 {
        n @ 1e9.. => format!("{:.1} GB", n / 1e9),
        n @ 1e6.. => format!("{:.0} MB", n / 1e6),
        n => format!("{:.0} kB", n / 1e3),
    }
}

/// A fault in the input. It displays with its place, the offending text marked, and what to do.
#[derive(Clone, Debug)]
pub struct Diagnostic {
    message: String,
    help: Option<String>,
    excerpt: Option<Excerpt>,
}

#[derive(Clone, Debug)]
struct Excerpt {
    file: String,
    line: usize,
    /// The lines that the fault lies in, and its range within them.
    text: String,
    range: std::ops::Range<usize>,
}

impl Diagnostic {
    /// What is wrong, in one sentence.
    pub fn message(&self) -> &str {
        &self.message
    }

    /// What to do about it.
    pub fn help(&self) -> Option<&str> {
        self.help.as_deref()
    }

    /// All of it in one line, for a table.
    pub(crate) fn brief(&self) -> String {
        let place = self.excerpt.as_ref().map_or(String::new(), |excerpt| match excerpt.file.as_str() {
            SET | CASE => format!("{}: ", excerpt.text),
            _ => format!("line {}: ", excerpt.line),
        });
        place + &self.message + &self.help.as_ref().map_or(String::new(), |help| format!("; {help}"))
    }

    /// The line of the fault, counted from 1.
    pub fn line(&self) -> Option<usize> {
        self.excerpt.as_ref().map(|excerpt| excerpt.line)
    }
}

impl fmt::Display for Diagnostic {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        let mut group = Group::with_title(Level::ERROR.no_name().primary_title(&self.message));
        if let Some(Excerpt { file, line, text, range }) = &self.excerpt {
            let mark = AnnotationKind::Primary.span(range.clone());
            group = group.element(Snippet::source(text).path(file).line_start(*line).annotation(mark));
        }
        if let Some(help) = &self.help {
            group = group.element(Level::HELP.message(help));
        }
        f.write_str(&Renderer::plain().render(&[group]))
    }
}

/// A range of bytes in the [`Sources`].
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Span {
    pub start: usize,
    pub end: usize,
}

impl Span {
    pub fn to(self, last: Self) -> Self {
        Self { start: self.start, end: last.end }
    }

    pub fn fault(self, message: impl Into<String>) -> Fault {
        Fault { span: self, message: message.into(), help: None }
    }
}

/// A [`Diagnostic`] that has not yet been matched with its text.
#[derive(Clone, Debug)]
pub struct Fault {
    pub span: Span,
    pub message: String,
    pub help: Option<String>,
}

pub type Checked<T> = Result<T, Fault>;

impl Fault {
    pub fn help(self, help: impl Into<String>) -> Self {
        Self { help: Some(help.into()), ..self }
    }

    /// Suggests the known name nearest to a wrong one, or else lists them.
    pub fn suggest<'a>(self, wrong: &str, known: impl IntoIterator<Item = &'a str>) -> Self {
        let known: Vec<&str> = known.into_iter().collect();
        let wrong: String = wrong.to_lowercase().chars().take(64).collect();
        let distance = |name: &str| strsim::damerau_levenshtein(&wrong, &name.to_lowercase());
        match known.iter().min_by_key(|name| distance(name)) {
            Some(near) if 2 * distance(near) <= wrong.chars().count() => self.help(format!("did you mean `{near}`?")),
            Some(_) if known.len() <= 24 => self.help(format!("expected one of: {}", known.join(", "))),
            _ => self,
        }
    }
}

/// The texts of one problem, laid end to end: its file, and then each `--set`.
#[derive(Clone, Debug, Default)]
pub struct Sources {
    texts: Vec<(usize, String, String)>,
}

impl Sources {
    /// Adds a text, and returns the offset at which it starts.
    pub fn add(&mut self, name: &str, text: &str) -> usize {
        let start = self.texts.last().map_or(0, |(start, _, text)| start + text.len() + 1);
        self.texts.push((start, name.into(), text.into()));
        start
    }

    /// The text of a span.
    pub fn text(&self, span: Span) -> &str {
        let own = self.texts.iter().rfind(|(start, ..)| *start <= span.start);
        own.and_then(|(offset, _, text)| text.get(span.start - offset..span.end - offset)).unwrap_or("")
    }

    pub fn error(&self, Fault { span, message, help }: Fault) -> Error {
        let excerpt = self.texts.iter().rfind(|(start, ..)| *start <= span.start).map(|(offset, file, text)| {
            let boundary = |at: usize| (0..=(at - offset).min(text.len())).rfind(|&i| text.is_char_boundary(i));
            let (start, end) = (boundary(span.start).unwrap_or(0), boundary(span.end.max(span.start)).unwrap_or(0));
            let first = text[..start].rfind('\n').map_or(0, |i| i + 1);
            let last = text[end..].find(['\r', '\n']).map_or(text.len(), |i| end + i);
            let line = 1 + text[..first].matches('\n').count();
            Excerpt { file: file.clone(), line, text: text[first..last].into(), range: start - first..end - first }
        });
        Error::Input(Box::new(Diagnostic { message, help, excerpt }))
    }
}
