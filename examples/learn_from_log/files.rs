//! Writing the controller.

use std::path::Path;

use lqr_pi::OutputFeedback;

use crate::Outcome;

#[cfg(feature = "serde")]
pub fn save(path: &Path, law: &OutputFeedback) -> Outcome<()> {
    write(path, &serde_json::to_string_pretty(law)?)
}

#[cfg(not(feature = "serde"))]
pub fn save(_: &Path, _: &OutputFeedback) -> Outcome<()> {
    unreachable!("refused before any work")
}

fn write(path: &Path, text: &str) -> Outcome<()> {
    std::fs::write(path, text).map_err(|error| format!("cannot write {}: {error}", path.display()))?;
    eprintln!("Wrote {}", path.display());
    Ok(())
}
