//! The `[compare.tune]` table.

use super::axes::{self, RADIUS, SweptKey};
use super::seeds;
use crate::problem::Description;
use crate::{Error, Result};
use toml::{Table, Value};

const INFLATION: &str = "filter.inflation";

pub(super) struct TuneTable {
    pub seeds: Vec<u64>,
    /// The keys to tune. If there are none, the inflation and the radius are tuned.
    listed: Vec<SweptKey>,
}

impl TuneTable {
    /// `scored` are the seeds that must stay unseen.
    pub(super) fn read(mut table: Table, scored: &[u64]) -> Result<Self> {
        let key = "compare.tune.seeds";
        let next = scored.iter().max().map_or(1, |last| last + 1);
        let seeds = seeds(key, table.remove("seeds").unwrap_or(Value::Integer(3)), next)?;
        if let Some(seed) = seeds.iter().find(|seed| scored.contains(seed)) {
            return Err(Error::setting(key, format!("seed {seed} is scored on too; tune on other seeds")));
        }
        Ok(Self { seeds, listed: axes::grid("compare.tune", &table)? })
    }

    pub(super) fn keys(&self) -> Vec<String> {
        let listed: Vec<String> = self.listed.iter().map(|axis| axis.key.clone()).collect();
        if listed.is_empty() { vec![INFLATION.to_owned(), RADIUS.to_owned()] } else { listed }
    }

    /// What to try for a case with this description. Its own values are among the default ones.
    pub(super) fn axes(&self, description: &Description) -> Vec<SweptKey> {
        if !self.listed.is_empty() {
            return self.listed.clone();
        }
        let mut inflations = vec![1.0, 1.02, 1.05, 1.1, 1.2, 1.4, description.filter.inflation];
        inflations.sort_by(f64::total_cmp);
        let cells = description.shape[0];
        let length = description.length;
        let radii = match description.filter.localisation {
            Some(own) => {
                [0.5, 0.75, 1.0, 1.5, 2.0].map(|factor| Value::Float(tidy(factor * own.radius))).into()
            }
            None => {
                // A radius of under two cells would leave each cell to itself.
                let shares = [0.125, 0.25, 0.5].into_iter().filter(|share| share * cells as f64 >= 2.0);
                shares.map(|share| Value::Float(tidy(share * length))).chain(["none".into()]).collect()
            }
        };
        vec![
            SweptKey {
                key: INFLATION.to_owned(),
                values: inflations.into_iter().map(Value::Float).collect(),
            },
            SweptKey { key: RADIUS.to_owned(), values: radii },
        ]
    }
}

/// `value` without the last digits that a product picks up.
fn tidy(value: f64) -> f64 {
    format!("{value:.12e}").parse().unwrap_or(value)
}
