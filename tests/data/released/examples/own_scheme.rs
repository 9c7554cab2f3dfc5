//! A scheme of your own, against the built-in ones on the same truths and observations.
//! Run it with `cargo run --example own_scheme`.

use enflux::ndarray::{Array1, ArrayViewMut2};
use enflux::{Algorithm, Experiment, Filter, Local, Result, Scheme, Taper};

/// A serial filter that shrinks the anomalies by half of Kalman's gain for each observation.
struct SerialHalfGain;

impl Scheme for SerialHalfGain {
    fn update(&self, local: &Local, mut rows: ArrayViewMut2<f64>) -> Result<()> {
        let (mut anomalies, mut innovations) = (local.anomalies().to_owned(), local.innovations().to_owned());
        let mut shifts = Array1::<f64>::zeros(rows.nrows());
        for index in 0..innovations.len() {
            let (seen, innovation) = (anomalies.row(index).to_owned(), innovations[index]);
            let total = 1.0 + seen.dot(&seen);
            // The later observations' predictions take the same update as the rows.
            for (mut other, left) in anomalies.rows_mut().into_iter().zip(&mut innovations).skip(index + 1) {
                let gain = other.dot(&seen) / total;
                *left -= gain * innovation;
                other.scaled_add(-0.5 * gain, &seen);
            }
            for (mut row, shift) in rows.rows_mut().into_iter().zip(&mut shifts) {
                let gain = row.dot(&seen) / total;
                *shift += gain * innovation / (local.members() as f64 - 1.0).sqrt();
                row.scaled_add(-0.5 * gain, &seen);
            }
        }
        rows.rows_mut().into_iter().zip(shifts).for_each(|(mut row, shift)| row += shift);
        Ok(())
    }
}

fn main() -> Result<()> {
    let config = concat!(env!("CARGO_MANIFEST_DIR"), "/configs/sakov2008.toml");
    let experiment = Experiment::from_config(config, &["time.steps=800"])?;
    let tuned = |filter: Filter| filter.members(12).inflation(1.06).localisation(14.6, Taper::GaspariCohn);
    let filters = [("mine", Filter::custom(SerialHalfGain)), ("letkf", Filter::new(Algorithm::Letkf))];
    for (name, filter) in filters.map(|(name, filter)| (name, tuned(filter))) {
        // A seed gives every filter the same truth and observations.
        let error =
            |seed| Ok(experiment.clone().seed(seed).run(&filter)?.rmse("state_analysis").expect("a twin"));
        let errors = (1..=3).map(error).collect::<Result<Vec<f64>>>()?;
        println!("{name:>6}: RMSE by seed {errors:.3?}");
        assert!(errors.iter().all(|&error| error < 0.3));
    }
    Ok(())
}
