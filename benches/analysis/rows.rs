//! The shapes that are measured.

use crate::Result;

pub const CELLS: usize = 240;

#[derive(Clone, Copy)]
pub struct Row {
    pub scheme: &'static str,
    pub members: usize,
    /// In cells.
    radius: usize,
    irregular: bool,
    pub lag: usize,
    /// How many times faster than the textbook LETKF it should be.
    pub target: f64,
}

const USUAL: Row = Row { scheme: "letkf", members: 40, radius: 21, irregular: false, lag: 0, target: 10.0 };

pub const ROWS: [Row; 12] = [
    Row { members: 20, radius: 11, ..USUAL },
    USUAL,
    Row { members: 100, target: 40.0, ..USUAL },
    Row { members: 1000, target: 1000.0, ..USUAL },
    Row { lag: 20, target: 6.0, ..USUAL },
    Row { radius: 101, target: 5.0, ..USUAL },
    Row { irregular: true, target: 7.0, ..USUAL },
    Row { scheme: "enkf", target: 15.0, ..USUAL },
    Row { scheme: "denkf", target: 15.0, ..USUAL },
    Row { scheme: "ensrf", ..USUAL },
    Row { scheme: "enkf-n", ..USUAL },
    Row { scheme: "pi", target: 3.0, ..USUAL },
];

fn centres() -> Vec<f64> {
    (0..CELLS).map(|cell| (cell as f64 + 0.5) / CELLS as f64).collect()
}

impl Row {
    /// A lag needs many, so that its window is full in nearly all of them.
    pub fn steps(&self) -> usize {
        if self.lag > 0 { 240 } else { 40 }
    }

    /// A cell's rows in the average step: concentration, source, and the window as it fills.
    pub fn fields(&self) -> usize {
        2 + (0..self.steps()).map(|done| done.min(self.lag)).sum::<usize>() / self.steps()
    }

    /// One in each cell, or a density that swings between none and almost two to a cell.
    pub fn positions(&self) -> Vec<f64> {
        if !self.irregular {
            return centres();
        }
        let (mut due, points) = (0.0, 100 * CELLS);
        let observed = |x: &f64| {
            due = due % 1.0 + (0.95 + 2.0 * (std::f64::consts::TAU * x).sin()).clamp(0.0, 1.9) / 100.0;
            due >= 1.0
        };
        (0..points).map(|point| (point as f64 + 0.5) / points as f64).filter(observed).collect()
    }

    /// Each cell's observations and tapers.
    pub fn lists(&self) -> Vec<Vec<(usize, f64)>> {
        enflux::bench::ring_lists(&centres(), &self.positions(), 1.0, self.radius as f64 / CELLS as f64)
    }

    pub fn local_observations(&self) -> String {
        let counts: Vec<usize> = self.lists().iter().map(Vec::len).collect();
        match (counts.iter().min(), counts.iter().max()) {
            (Some(fewest), Some(most)) if fewest < most => format!("{fewest} to {most}"),
            _ => counts[0].to_string(),
        }
    }

    /// The reference twin with this row's settings. It stores the members of its last step.
    pub fn config(&self) -> Result<String> {
        let Self { scheme, members, lag, .. } = self;
        let (steps, radius) = (self.steps(), self.radius as f64 / CELLS as f64);
        let network = if self.irregular {
            format!("positions = {:?}", self.positions())
        } else {
            "every = { cells = 1, steps = 1 }".to_owned()
        };
        let changes = format!(
            "time = {{ start = 0.0, end = {:?}, steps = {steps} }}
             observations = [{{ {network}, error = 0.01 }}]
             filter = {{ scheme = '{scheme}', members = {members}, lag = {lag}, localisation.radius = {radius} }}
             output = {{ members = true, every = {steps} }}",
            steps as f64 / CELLS as f64
        );
        let mut config: toml::Table = include_str!("../../configs/twin.toml").parse()?;
        config.extend(changes.parse::<toml::Table>()?);
        config.remove("score");
        config["truth"].as_table_mut().and_then(|truth| truth.remove("changes"));
        Ok(config.to_string())
    }

    /// For the average cell, to leading order.
    pub fn multiply_adds(&self) -> f64 {
        let (members, rows) = (self.members as f64, self.fields() as f64);
        let cell = |near: &Vec<(usize, f64)>| {
            let count = near.len() as f64;
            let few = count < members || self.scheme == "ensrf";
            let (order, sides) = (if few { count } else { members }, 2.0 * rows * count * members);
            // Eight neighbours share a Gram matrix in observation space.
            let gram = count * members * if few { count / 8.0 } else { members };
            let (symmetry, factorisation, passes) = match self.scheme {
                "letkf" | "enkf-n" => (0.5, 2.0 / 3.0, 2.0),
                "enkf" | "denkf" | "ensrf" => (0.5, 1.0 / 6.0, 1.0),
                _ => (1.0, 5.0 / 3.0, 2.0),
            };
            let solve = order * order * (factorisation * order + passes * (rows + 1.0));
            symmetry * gram + solve + if few || self.scheme == "enkf" { sides } else { 0.0 }
        };
        self.lists().iter().map(cell).sum::<f64>() / CELLS as f64
    }
}
