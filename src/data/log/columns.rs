//! Finding the wanted columns among a file's names.

use super::cells::quoted;
use super::{Column, at_cell};
use crate::error::Result;

/// The columns that `column` may mean: those that match best.
pub(super) fn places(column: &Column, names: &[impl AsRef<str>]) -> Vec<usize> {
    let wanted = match column {
        Column::Index(index) => return (*index < names.len()).then_some(*index).into_iter().collect(),
        Column::Name(name) => name.trim(),
    };
    let loose = |name: &str| name.to_lowercase().replace(|c: char| c.is_whitespace() || c == '_', "");
    let loosely = loose(wanted);
    let up_to = |name: &str, end: Option<usize>| end.is_some_and(|end| loose(&name[..end]) == loosely);
    let tests: [&dyn Fn(&str) -> bool; 5] = [
        &|name| name == wanted,
        &|name| loose(name) == loosely,
        // A header's comment sign is gone from its first name.
        &|name| {
            wanted.starts_with(['#', '%', '/']) && loose(name) == loosely.trim_start_matches(['#', '%', '/'])
        },
        &|name| name.match_indices(['(', '[']).skip(1).any(|(end, _)| up_to(name, Some(end))),
        &|name| up_to(name, name.find(['(', '['])),
    ];
    let matching = |test: &&dyn Fn(&str) -> bool| {
        (0..names.len()).filter(|&index| test(names[index].as_ref())).collect::<Vec<_>>()
    };
    tests.iter().map(matching).find(|places| !places.is_empty()).unwrap_or_default()
}

/// How many of the `wanted` columns are among the `names`.
pub(super) fn count_found(wanted: &[&Column], names: &[impl AsRef<str>]) -> usize {
    wanted.iter().filter(|column| !places(column, names).is_empty()).count()
}

/// The index of each wanted column, all of which are among the `names` on this `line`.
pub(super) fn indices(wanted: &[&Column], names: &[String], line: usize) -> Result<Vec<usize>> {
    let index = |column: &&Column| match places(column, names)[..] {
        [index] => Ok(index),
        ref twins => {
            let listed: Vec<_> = twins
                .iter()
                .take(10)
                .map(|&index| format!("{} has index {index}", quoted(&names[index])))
                .collect();
            let reason =
                format!("{} is ambiguous: {}; pick one by that index", described(column), listed.join(", "));
            Err(at_cell(line, twins[1], reason))
        }
    };
    wanted.iter().map(index).collect()
}

pub(super) fn described(column: &Column) -> String {
    match column {
        Column::Name(name) => quoted(name),
        Column::Index(index) => format!("with index {index}"),
    }
}
