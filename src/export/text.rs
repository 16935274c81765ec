//! Names, numbers and templates in either language.

use super::Precision;
use crate::error::{Error, Result};

const LONGEST_NAME: usize = 24;
const LONGEST_LABEL: usize = 60;
/// The types that an exported module names.
const TAKEN: [&str; 7] = ["Self", "Real", "NotFinite", "Outcome", "Result", "Option", "Default"];

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Language {
    C,
    Rust,
}

impl Language {
    pub(super) fn check_name(self, name: &str) -> Result<()> {
        let is_allowed = |c: char| c.is_ascii_alphanumeric() || (c == '_' && self == Self::C);
        let may_start = |c: char| c.is_ascii_uppercase() || (c.is_ascii_lowercase() && self == Self::C);
        if !name.starts_with(may_start) || !name.chars().all(is_allowed) || name.len() > LONGEST_NAME {
            let rule = match self {
                Self::C => "it must be a letter and up to 23 more letters, digits or underscores",
                Self::Rust => "it must be a capital letter and up to 23 more letters or digits",
            };
            return Err(Error::invalid("name", rule));
        }
        if self == Self::Rust && TAKEN.contains(&name) {
            return Err(Error::invalid("name", format!("the module uses {name} for something else")));
        }
        Ok(())
    }

    /// A literal that reads back as the rounded value. C has no infinity without a library, so it gets the largest number.
    pub(super) fn number(self, value: f64, precision: Precision) -> String {
        let single = (value as f32).clamp(f32::MIN, f32::MAX);
        match (self, precision) {
            (Self::Rust, _) if value == f64::INFINITY => "Real::INFINITY".into(),
            (Self::Rust, _) if value == f64::NEG_INFINITY => "Real::NEG_INFINITY".into(),
            (Self::Rust, Precision::Single) => format!("{single:?}"),
            (Self::C, Precision::Single) => format!("{single:?}f"),
            (_, Precision::Double) => format!("{:?}", value.clamp(f64::MIN, f64::MAX)),
        }
    }
}

/// With nothing that ends or continues a comment, starts a trigraph, or marks a template's key.
pub(super) fn harmless(label: &str) -> String {
    let kept = |c: char| if c.is_alphanumeric() || "_-.,:;()[]/%°^+=#'".contains(c) { c } else { ' ' };
    label.chars().take(LONGEST_LABEL).map(kept).collect::<String>().trim().to_owned()
}

/// Replaces each `@key@`. A line that starts with `?flag ` is kept only if that flag is set, and one with `!flag ` only if not.
pub(super) fn filled(template: &str, flags: &[(&str, bool)], keys: &[(&str, String)]) -> String {
    let is_set = |name: &str| flags.iter().any(|&(flag, is_set)| flag == name && is_set);
    let mut text = String::new();
    'lines: for mut line in template.lines() {
        while let Some(rest) = line.strip_prefix(['?', '!']) {
            let (flag, rest) = rest.split_once(' ').unwrap_or((rest, ""));
            if is_set(flag) != line.starts_with('?') {
                continue 'lines;
            }
            line = rest;
        }
        for (index, piece) in line.split('@').enumerate() {
            let value = || {
                keys.iter()
                    .find(|(key, _)| *key == piece)
                    .expect("a template names only known keys")
                    .1
                    .as_str()
            };
            text.push_str(if index % 2 == 0 { piece } else { value() });
        }
        text.push('\n');
    }
    text
}
