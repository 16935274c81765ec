//! The signals of an exploration, each with unit variance.

use crate::simulation::random::{NoiseTape, Normals, Stream};

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Waveform {
    White,
    Sinusoids { count: usize, lowest: f64, highest: f64 },
    Binary { hold: usize },
}

/// The rows of a signal, one after another.
pub(super) struct Source {
    waveform: Waveform,
    noise: NoiseTape,
    /// The frequency and the phase of each sinusoid. The inputs take them in turn.
    waves: Vec<(f64, f64)>,
    row: Vec<f64>,
    sample: usize,
}

impl Source {
    pub(super) fn new(waveform: Waveform, inputs: usize, seed: u64) -> Self {
        let mut normals = Normals::new(seed, Stream::Exploration);
        let mut waves = Vec::new();
        if let Waveform::Sinusoids { count, lowest, highest } = waveform {
            let frequency = |k: usize| {
                let place = (k as f64 + 0.5) / (count * inputs) as f64;
                lowest.powf(1.0 - place) * highest.powf(place)
            };
            waves.extend((0..count * inputs).map(|k| (frequency(k), normals.draw().atan2(normals.draw()))));
        }
        Self { waveform, noise: NoiseTape::new(normals, inputs), waves, row: vec![0.0; inputs], sample: 0 }
    }

    #[inline]
    pub(super) fn next_row(&mut self) -> &[f64] {
        let (sample, inputs) = (self.sample, self.row.len());
        self.sample += 1;
        match self.waveform {
            Waveform::White => return self.noise.take(),
            Waveform::Binary { hold } if sample.is_multiple_of(hold) => {
                self.row.iter_mut().zip(self.noise.take()).for_each(|(level, draw)| *level = draw.signum());
            }
            Waveform::Binary { .. } => (),
            Waveform::Sinusoids { count, .. } => {
                for (i, value) in self.row.iter_mut().enumerate() {
                    let waves = self.waves[i..].iter().step_by(inputs);
                    *value = waves
                        .map(|(frequency, phase)| (frequency * sample as f64 + phase).sin())
                        .sum::<f64>()
                        * (2.0 / count as f64).sqrt();
                }
            }
        }
        &self.row
    }
}
