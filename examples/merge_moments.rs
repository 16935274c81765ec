//! Map and reduce: the moments of separate logs are saved, then loaded and merged.
//!
//! Each worker could be another machine. What travels is a few kilobytes, however long its log.

#[path = "common/paper.rs"]
mod paper;

use std::fs;

use lqr_pi::{Exploration, Moments, learn, relative_gap};

fn main() -> Result<(), Box<dyn std::error::Error>> {
    let (system, cost, first_gain) = paper::problem()?;
    let folder = std::path::Path::new("target/moments");
    fs::create_dir_all(folder)?;

    let mut paths = Vec::new();
    for worker in 0..4 {
        let exploration = Exploration::new(&first_gain, 1.0, worker)?;
        let moments = Moments::collect(&mut system.simulator(worker), &exploration, 50_000)?;
        let path = folder.join(format!("{worker}.json"));
        fs::write(&path, serde_json::to_string(&moments)?)?;
        paths.push(path);
    }

    let mut total = Moments::new(3, 2)?;
    for path in paths {
        let text = fs::read_to_string(&path)?;
        total.merge(&serde_json::from_str(&text)?)?;
        let gap = relative_gap(&system, &cost, learn(&total, &cost)?.gain())?;
        println!("{} ({} bytes): {} rows so far, gap {gap:.1e}", path.display(), text.len(), total.rows());
    }
    Ok(())
}
