//! Every public item of the library at 0ef761a, with the types that a caller could rely on.

use enflux::ndarray::{Array2, ArrayView1, ArrayView2, ArrayViewMut1, ArrayViewMut2};
use enflux::{
    Algorithm, Analysis, Correlation, Error, Esmda, Experiment, Filter, Grid, Local, Measurement, Model,
    Observations, Operator, Prior, Result, Results, Scheme, Site, Step, Taper,
};
use std::fmt::Debug;
use std::path::PathBuf;

/// Implements each trait with only the methods that it requires.
struct Least(Grid);

impl Model for Least {
    fn grid(&self) -> &Grid {
        &self.0
    }

    fn advance(&self, step: &Step, _: ArrayViewMut2<f64>) -> Result<()> {
        let _: (usize, f64, f64) = (step.number(), step.start(), step.duration());
        let _: Option<ArrayView1<f64>> = step.parameter("name");
        Ok(())
    }
}

impl Operator for Least {
    fn predict(&self, site: &Site, _: ArrayView2<f64>, _: ArrayViewMut1<f64>) {
        let _: (f64, f64, [(usize, f64); 2]) = (site.time, site.position, site.neighbours);
    }
}

impl Scheme for Least {
    fn update(&self, local: &Local, _: ArrayViewMut2<f64>) -> Result<()> {
        let _: (ArrayView2<f64>, Option<ArrayView2<f64>>) = (local.anomalies(), local.perturbations());
        let _: (ArrayView1<f64>, usize) = (local.innovations(), local.members());
        Ok(())
    }
}

fn provided_methods(least: &Least, sites: &[Site], array: &mut Array2<f64>) -> Result<()> {
    let _: [bool; 3] = [least.is_linear(), least.takes_whole_ensemble(), least.perturbs()];
    least.predict_all(sites, array.clone().view(), array.view_mut())
}

fn traits() {
    fn shared<T: Clone + Debug + Send + Sync>() {}
    fn plain<T: Copy + Debug + Send + Sync>() {}
    fn comparable<T: Copy + Debug + PartialEq>() {}
    fn choice<T: Copy + Debug + Default + Eq>() {}
    fn error<T: std::error::Error + Send + Sync>() {}
    let _ = [shared::<Analysis>, shared::<Esmda>, shared::<Experiment>, shared::<Filter>, shared::<Grid>];
    let _ = [shared::<Observations>, shared::<Prior>, shared::<Results>];
    let _ = [plain::<Local>, plain::<Site>, plain::<Step>];
    let _ = [comparable::<Correlation>, comparable::<Measurement>];
    let _ = [choice::<Algorithm>, choice::<Taper>, error::<Error>];
}

fn grids() -> Result<()> {
    let [grid, ..] = [Grid::periodic(4_usize, 1.0_f64)?, Grid::open(4_usize, 1.0_f64)?, Grid::latitude(4_usize)?];
    let _: (usize, &[f64]) = (grid.cells(), grid.centres());
    Ok(())
}

fn filters(least: Least) -> Filter {
    use Algorithm::{Climatology, Denkf, Enkf, EnkfN, Enoi, Ensrf, Etkf, Free, Ienks, Kalman, Letkf, Pi};
    let _ = [Letkf, Etkf, Enkf, Pi, Denkf, Ensrf, EnkfN, Enoi, Kalman, Climatology, Free, Ienks].map(Filter::new);
    let _ = (Algorithm::Esmda, Taper::Gaussian, Taper::Step, Correlation::Above(0.5_f64));
    let _: [fn(Filter, usize) -> Filter; 5] =
        [Filter::members, Filter::lag, Filter::witnesses, Filter::stride, Filter::iterations];
    let _: [fn(Filter, bool) -> Filter; 3] =
        [Filter::smooth_concentration, Filter::adaptive_inflation, Filter::rotate];
    let _: [fn(Filter, f64) -> Filter; 3] =
        [Filter::inflation, Filter::relax_to_prior_spread, Filter::relax_to_prior_perturbations];
    Filter::custom(least).localisation(1.0_f64, Taper::GaspariCohn).correlation(Correlation::Significant)
}

fn analyses(
    filter: &Filter,
    grid: &Grid,
    predicted: ArrayView2<f64>,
    numbers: &[f64],
    fields: &mut [ArrayViewMut2<f64>],
    witnesses: &mut [ArrayViewMut2<f64>],
) -> Result<()> {
    let distance = |_: usize, _: usize| 0.0_f64;
    let analysis = Analysis::new(predicted, numbers, numbers).on(grid, numbers).distances(&distance);
    let analysis = analysis.earlier(1_usize).seed(1_u64);
    analysis.apply(filter, fields)?;
    analysis.apply_in_place(filter, fields)?;
    analysis.apply_with_witnesses(filter, fields, witnesses, predicted)
}

fn esmda(array: Array2<f64>, numbers: &[f64]) -> Result<()> {
    let mut esmda = Esmda::new(array.clone(), numbers, numbers)?
        .iterations(4_usize)?
        .correlation(Correlation::Significant)?
        .bounds(0_usize, 0.0_f64, 1.0_f64)?
        .with_witnesses(array.clone())?
        .seed(1_u64)
        .resume(0_usize)?;
    esmda.run(|inputs: ArrayView1<f64>| Ok::<_, String>(inputs.to_vec()))?;
    esmda.assimilate(array.view())?;
    esmda.assimilate_with_witnesses(array.view(), array.view())?;
    let _: [ArrayView2<f64>; 2] = [esmda.members(), esmda.witnesses()];
    let _: [Vec<f64>; 2] = [esmda.mean(), esmda.error()];
    let _: (bool, &[usize], &[String]) = (esmda.is_done(), esmda.survivors(), esmda.warnings());
    Ok(())
}

fn experiments(model: Least, operator: Least, filter: &Filter, x: f64, n: usize) -> Result<()> {
    let measurement = Measurement::new(x, x, x, x);
    let _: [f64; 4] = [measurement.time, measurement.position, measurement.value, measurement.error];
    let results: Results = Experiment::new(model, &Prior::new(x, x, x), x, x, n)?
        .seed(1_u64)
        .source(&Prior::by_cell(vec![x], x, x), x)?
        .parameter("name", x, x)
        .uncertain_parameter("name", x, x)
        .bounds("name", x, x)?
        .model_noise(x)
        .twin()
        .true_source(|first: f64, second: f64| first + second)?
        .observe(Observations::given([measurement]))?
        .observe(Observations::every(n, n, x))?
        .observe(Observations::at(vec![x], n, x).operator(operator))?
        .score(n..=n)
        .keep_every(n)
        .run(filter)?;
    let _: (Option<ArrayView2<f64>>, Vec<&str>) = (results.field("name"), results.names().collect());
    let _: [Option<f64>; 3] = [results.rmse("name"), results.spread("name"), results.expected_error("name")];
    let _: [Option<f64>; 3] = [results.log_likelihood(), results.iterations(), results.chi2()];
    let _: (&[String], usize) = (results.warnings(), results.observations_used());
    let _: Option<(f64, f64)> = results.parameter("name");
    Ok(())
}

fn errors(error: Error) -> Error {
    match error {
        Error::Setting { key, problem, .. } => Error::Numerical(key + &problem),
        Error::Input { path, line, key, problem, .. } => {
            let _: (PathBuf, Option<usize>, Option<String>) = (path, line, key);
            Error::Interrupted(problem)
        }
        Error::Output { path, problem, .. } => {
            let _: PathBuf = path;
            Error::External(problem.into())
        }
        Error::Diverged { step, variable, member, cell, value, .. } => {
            let _: ([usize; 3], f64) = ([step, member, cell], value);
            Error::Numerical(variable)
        }
        other => other,
    }
}
