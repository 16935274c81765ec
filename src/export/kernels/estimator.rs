//! The two steps of a running filter on a fixed model. Its memory is the filter's table, and then the last inputs.

use super::Real;
use super::kalman::{Sensors, Sizes};
use super::vectors::{add_product, largest, take};

/// The tables of a filter.
pub(crate) struct Estimator<'a> {
    pub(crate) sizes: Sizes,
    pub(crate) reading_point: &'a [Real],
    pub(crate) input_point: &'a [Real],
    pub(crate) a: &'a [Real],
    pub(crate) b: &'a [Real],
    pub(crate) noise: &'a [Real],
    pub(crate) output: &'a [Real],
    pub(crate) feedthrough: &'a [Real],
    pub(crate) shared: &'a [Real],
    pub(crate) sensor_factor: &'a [Real],
    pub(crate) sensor_variances: &'a [Real],
    pub(crate) first_table: &'a [Real],
}

impl Estimator<'_> {
    pub(crate) fn reset(&self, memory: &mut [Real]) {
        memory.fill(0.0);
        memory[..self.first_table.len()].copy_from_slice(self.first_table);
    }

    fn estimate<'a>(&self, table: &[Real], work: &mut &'a mut [Real]) -> &'a [Real] {
        let estimate = take(work, self.sizes.states);
        estimate.iter_mut().enumerate().for_each(|(i, mean)| *mean = self.sizes.mean(table, i));
        estimate
    }

    /// Takes one sample's readings. If a number is not finite, it returns false and changes nothing.
    pub(crate) fn correct(
        &self,
        memory: &mut [Real],
        reading: &dyn Fn(usize) -> Option<Real>,
        mut work: &mut [Real],
    ) -> bool {
        let (table, input) = memory.split_at_mut(self.sizes.table_len());
        let estimate = self.estimate(table, &mut work);
        let (innovations, variances) =
            (take(&mut work, self.sizes.sensors), take(&mut work, self.sizes.sensors));
        innovations.fill(0.0);
        add_product(innovations, self.output, estimate);
        add_product(innovations, self.feedthrough, input);
        for (j, slot) in innovations.iter_mut().enumerate() {
            let innovation = reading(j).map(|value| value - self.reading_point[j] - *slot);
            if innovation.is_some_and(|value| !value.is_finite()) {
                return false;
            }
            *slot = innovation.unwrap_or(Real::NAN);
        }
        let sensors = Sensors {
            output: self.output,
            shared: self.shared,
            factor: self.sensor_factor,
            variances: self.sensor_variances,
        };
        self.sizes.correct(table, &sensors, innovations, variances, &mut work[..2 * self.sizes.table_len()])
    }

    /// Moves on by one sample, with the same result.
    pub(crate) fn predict(&self, memory: &mut [Real], input: &[Real], mut work: &mut [Real]) -> bool {
        let (table, last_input) = memory.split_at_mut(self.sizes.table_len());
        let estimate = self.estimate(table, &mut work);
        let (next, deviation) = (take(&mut work, self.sizes.states), take(&mut work, input.len()));
        deviation.iter_mut().enumerate().for_each(|(i, to)| *to = input[i] - self.input_point[i]);
        next.fill(0.0);
        add_product(next, self.a, estimate);
        add_product(next, self.b, deviation);
        let is_finite = largest(deviation).is_finite()
            && self.sizes.predict(table, next, self.a, self.noise, &mut work[..2 * self.sizes.table_len()]);
        if is_finite {
            last_input.copy_from_slice(deviation);
        }
        is_finite
    }
}
