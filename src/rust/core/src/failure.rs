//! Failures as data. The caller, who knows the user's names, puts them in words.

/// Why a kernel gave no answer.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Error {
    /// The host asked to stop, or a call back to it failed.
    Stopped,
    /// This many bytes of working memory could not be had.
    OutOfMemory(usize),
    /// Inputs that must agree in size do not.
    Mismatch,
    /// The stored reflectors are not those of a LINPACK decomposition.
    Damaged,
    /// The added column with this index is a combination of the others.
    Inestimable(usize),
    /// Reweighted least squares found no valid fit.
    Diverged,
    /// Absorbed effects are too many, or too weakly joined, for this to be solved in good time.
    Unsolved,
}

pub type Result<T> = std::result::Result<T, Error>;

/// [`Error::Mismatch`] unless `agree`.
pub fn ensure_sizes(agree: bool) -> Result<()> {
    agree.then_some(()).ok_or(Error::Mismatch)
}
