//! The one error type: where it went wrong, what is wrong, and what to do about it.

use std::fmt::{self, Display};
use std::io;
use std::path::Path;

/// How messages name it.
pub(crate) const STANDARD_OUTPUT: &str = "standard output";

/// The result of anything in this crate that can fail.
pub type Result<T, E = Error> = std::result::Result<T, E>;

/// A failure, worded for the person who ran the command.
#[derive(Debug)]
pub struct Error(Box<Details>);

#[derive(Debug)]
struct Details {
    place: Option<String>,
    message: String,
    excerpt: Option<String>,
    remedy: Option<String>,
    kind: ErrorKind,
}

/// What a caller could do about an error.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum ErrorKind {
    /// The arguments are at fault, whatever the files hold.
    Usage,
    /// A scenario, a trace or a result is at fault, or cannot give a sound answer.
    Input,
    /// The system would not read or write a file.
    Io,
    /// Memory or threads ran out.
    Resources,
    Cancelled,
}

/// A limit that a reader has met, on its way through `io::Error`.
#[derive(Debug)]
pub(crate) struct PastLimit {
    pub fault: &'static str,
    pub remedy: &'static str,
}

impl Display for PastLimit {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.fault)
    }
}

impl std::error::Error for PastLimit {}

impl Error {
    pub(crate) fn new(message: impl Display) -> Self {
        Self(Box::new(Details {
            place: None,
            message: message.to_string(),
            excerpt: None,
            remedy: None,
            kind: ErrorKind::Input,
        }))
    }

    pub(crate) fn usage(message: impl Display) -> Self {
        Self::new(message).of_kind(ErrorKind::Usage)
    }

    pub(crate) fn of_kind(mut self, kind: ErrorKind) -> Self {
        self.0.kind = kind;
        self
    }

    /// Names the setting that the message is about.
    pub(crate) fn about(mut self, setting: &str) -> Self {
        self.0.message = format!("{setting}: {}", self.0.message);
        self
    }

    pub(crate) fn reading(path: &Path, cause: &io::Error) -> Self {
        if let Some(PastLimit { fault, remedy }) =
            cause.get_ref().and_then(|inner| inner.downcast_ref())
        {
            return Self::new(fault).in_file(path).remedy(remedy);
        }
        let remedy = match cause.kind() {
            io::ErrorKind::NotFound => "check the path and its spelling",
            io::ErrorKind::IsADirectory => "name a file, not a folder",
            _ => "check that the file is whole and that you may read it",
        };
        Self::new(format!("cannot read: {cause}"))
            .of_kind(ErrorKind::Io)
            .in_file(path)
            .remedy(remedy)
    }

    pub(crate) fn writing(path: &Path, cause: impl std::error::Error) -> Self {
        // Arrow and Parquet wrap the system's own words, and add nothing to them.
        let cause = cause.source().map_or_else(|| cause.to_string(), ToString::to_string);
        Self::new(format!("cannot write: {cause}")).of_kind(ErrorKind::Io).in_file(path).remedy(
            if path == Path::new(STANDARD_OUTPUT) {
                "check the command that reads it, or that there is room where it goes"
            } else {
                "check that there is room and that you may write there"
            },
        )
    }

    pub(crate) fn starting_threads(cause: impl Display) -> Self {
        Self::new(format!("cannot start threads: {cause}"))
            .of_kind(ErrorKind::Resources)
            .remedy("lower --threads, or raise the limits on memory and on processes")
    }

    /// Names the place, unless a more exact one is already known.
    pub(crate) fn at(mut self, place: impl Display) -> Self {
        self.0.place.get_or_insert_with(|| place.to_string());
        self
    }

    pub(crate) fn in_file(self, path: &Path) -> Self {
        self.at(file_name(path))
    }

    pub(crate) fn excerpt(mut self, excerpt: String) -> Self {
        self.0.excerpt = Some(excerpt);
        self
    }

    pub(crate) fn remedy(mut self, remedy: impl Display) -> Self {
        self.0.remedy = Some(remedy.to_string());
        self
    }

    /// Without its place and its remedy.
    pub(crate) fn message(&self) -> &str {
        &self.0.message
    }

    pub(crate) fn kind(&self) -> ErrorKind {
        self.0.kind
    }
}

impl Display for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Details { place, message, excerpt, remedy, kind: _ } = &*self.0;
        if let Some(place) = place {
            write!(f, "{place}: ")?;
        }
        f.write_str(message)?;
        if let Some(excerpt) = excerpt {
            write!(f, "\n{excerpt}")?;
        }
        if let Some(remedy) = remedy {
            write!(f, "\n  help: {remedy}")?;
        }
        Ok(())
    }
}

impl std::error::Error for Error {}

/// Whether a path is `-`, which stands for standard input or output.
pub(crate) fn is_standard_stream(path: &Path) -> bool {
    path.as_os_str() == "-"
}

/// A path as messages and metadata show it.
pub(crate) fn file_name(path: &Path) -> String {
    if is_standard_stream(path) { "standard input".into() } else { path.display().to_string() }
}

/// The remedy for a misspelt name: the nearest known one, or else all of them.
pub(crate) fn suggest<'a>(unknown: &str, known: impl IntoIterator<Item = &'a str>) -> String {
    const MAX_LISTED: usize = 20;
    let known: Vec<&str> = known.into_iter().collect();
    let unknown = unknown.to_lowercase();
    let likeness = |name: &str| strsim::jaro_winkler(&unknown, &name.to_lowercase());
    match known.iter().max_by(|a, b| likeness(a).total_cmp(&likeness(b))) {
        Some(nearest) if likeness(nearest) > 0.8 => format!("did you mean `{nearest}`?"),
        _ if known.len() > MAX_LISTED => {
            format!("use one of: {}, ...", known[..MAX_LISTED].join(", "))
        }
        _ => format!("use one of: {}", known.join(", ")),
    }
}
