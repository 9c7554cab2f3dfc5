//! Reading the members' files into one ensemble for each variable.

use super::catalogue::{self, Catalogue};
use super::layout::Layout;
use super::{Job, Watcher, store};
use crate::ensemble::{self, Ensemble};
use crate::io::cf;
use crate::{Error, Result};

/// No model holds a number this large unless it blew up, and its square must not overflow.
const WILD: f64 = 1e100;

/// Nor does a member's largest value exceed that of most others by this factor.
const OUTLYING: f64 = 1e10;

/// What is done with a variable.
#[derive(Clone, Copy, Debug, PartialEq, Eq, serde::Serialize)]
#[serde(rename_all = "lowercase")]
pub(crate) enum Treatment {
    Analysed,
    /// Of an earlier time: updated, and never inflated.
    Smoothed,
    /// Compared with observations, and not written.
    Observed,
}

#[derive(Clone, Debug)]
pub(super) struct Variable {
    pub name: String,
    pub treatment: Treatment,
    pub layout: Layout,
}

/// What the forecast has in a row.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Content {
    /// A fill value in every member. The row holds zeros.
    Missing,
    /// One value in every member, which no analysis can move.
    Certain,
    Uncertain,
}

pub(super) struct Field {
    pub variable: Variable,
    pub values: Ensemble,
    /// One for each row.
    pub contents: Vec<Content>,
}

/// The variables, after checking that every member has them alike. Their values are not read.
pub(super) fn survey(job: &Job, watcher: &dyn Watcher) -> Result<Vec<Variable>> {
    let (mut first, mut doubt) = (Vec::<Variable>::new(), None);
    for path in &job.members {
        let variables = catalogue::read(path, |catalogue| describe(job, catalogue))?;
        store::check_storage(path, job.written())?;
        for (own, first) in variables.iter().zip(&first) {
            if let Some(difference) =
                own.layout.difference(&first.layout, &job.members[0].display().to_string())
            {
                return Err(Error::input(
                    path,
                    format!("`{}` {difference}; all members must be alike", own.name),
                ));
            }
            // No refusal, since the one time of a lagged ensemble may be that of each member's start.
            if let (Some(name), None) = (own.layout.displaced(&first.layout), &doubt) {
                let (path, first) = (path.display(), job.members[0].display());
                doubt = Some(format!(
                    "{path} has another `{name}` than {first}; check that they are one ensemble"
                ));
            }
        }
        if first.is_empty() {
            first = variables;
        }
    }
    doubt.iter().for_each(|doubt| watcher.warn(doubt));
    Ok(first)
}

fn describe(job: &Job, catalogue: &Catalogue) -> Result<Vec<Variable>> {
    job.written().try_for_each(|name| store::check_type(catalogue, name))?;
    let describe = |(name, treatment): &(String, Treatment)| {
        Ok(Variable {
            name: name.clone(),
            treatment: *treatment,
            layout: catalogue.layout(name, &job.coordinates)?,
        })
    };
    job.variables.iter().map(describe).collect()
}

pub(super) fn load(job: &Job, variables: Vec<Variable>) -> Result<Vec<Field>> {
    let blank = |variable: Variable| {
        let rows = variable.layout.size();
        Field { variable, values: Ensemble::zeros((rows, job.members.len())), contents: Vec::new() }
    };
    let mut fields: Vec<Field> = variables.into_iter().map(blank).collect();
    let rows: Vec<Vec<usize>> = fields.iter().map(|field| field.variable.layout.rows()).collect();
    for (member, path) in job.members.iter().enumerate() {
        catalogue::read(path, |catalogue| {
            for (field, rows) in fields.iter_mut().zip(&rows) {
                let numbers = catalogue.dataset.numbers(catalogue.variable(&field.variable.name)?)?;
                if numbers.len() != rows.len() {
                    return Err(Error::input(path, store::CHANGED));
                }
                let mut column = field.values.column_mut(member);
                rows.iter().zip(numbers).for_each(|(&row, number)| column[row] = number);
            }
            Ok(())
        })?;
    }
    fields.iter_mut().try_for_each(|field| field.classify(job))?;
    fields.iter().try_for_each(|field| field.check_sizes(job))?;
    Ok(fields)
}

/// The unit of the variable `name` in the first member.
pub(super) fn unit(job: &Job, name: &str) -> Result<Option<String>> {
    catalogue::read(&job.members[0], |catalogue| Ok(cf::text(catalogue.variable(name)?, "units")))
}

/// Each member's values of the variable `name`, which has one for each of `count` observations. NaN is missing.
pub(super) fn predictions(job: &Job, name: &str, count: usize) -> Result<Ensemble> {
    let mut predicted = Ensemble::zeros((count, job.members.len()));
    for (path, mut column) in job.members.iter().zip(predicted.columns_mut()) {
        let numbers =
            catalogue::read(path, |catalogue| catalogue.dataset.numbers(catalogue.variable(name)?))?;
        if numbers.len() != count {
            return Err(Error::input(
                path,
                format!(
                    "`{name}` has {} values for {count} observations; give one for each row of the tables, in order",
                    numbers.len()
                ),
            ));
        }
        column.assign(&ndarray::aview1(&numbers));
    }
    Ok(predicted)
}

/// The member to blame if some, but not all, of `members` are missing, or if any is wild; and what is wrong.
pub(super) fn flaw(job: &Job, members: &[f64]) -> Option<(usize, String)> {
    if let Some(member) = members.iter().position(|value| value.abs() > WILD) {
        return Some((
            member,
            format!("is {:e}; the model blew up, so run this member again", members[member]),
        ));
    }
    let missing = members.iter().position(|value| value.is_nan())?;
    let present = members.iter().position(|value| !value.is_nan())?;
    let is_rare = 2 * members.iter().filter(|value| value.is_nan()).count() <= members.len();
    let remedy = "all members must be missing in the same places";
    let name = |member: usize| job.members[member].display();
    Some(if is_rare {
        (missing, format!("is NaN or a fill value, where {} has a value; {remedy}", name(present)))
    } else {
        (present, format!("has a value, where {} has NaN or a fill value; {remedy}", name(missing)))
    })
}

impl Field {
    /// Refuses a member that dwarfs the others: it blew up, or has a fill value that it does not declare.
    fn check_sizes(&self, job: &Job) -> Result<()> {
        let mut sizes = vec![0f64; job.members.len()];
        for row in ensemble::flat(&self.values).chunks_exact(sizes.len()) {
            sizes.iter_mut().zip(row).for_each(|(size, value)| *size = size.max(value.abs()));
        }
        let mut sorted = sizes.clone();
        sorted.sort_by(f64::total_cmp);
        let usual = sorted[(sorted.len() - 1) / 2];
        let Some(member) = sizes.iter().position(|&size| usual > 0.0 && size > OUTLYING * usual) else {
            return Ok(());
        };
        let (name, size) = (&self.variable.name, sizes[member]);
        let problem = format!(
            "`{name}` reaches {size:.3e}, and {usual:.3e} at most in half of the members; if the model blew up, run \
             this member again"
        );
        Err(Error::input(&job.members[member], problem))
    }

    fn classify(&mut self, job: &Job) -> Result<()> {
        let content = |members: &[f64]| match members[0] {
            _ if flaw(job, members).is_some() => None,
            first if first.is_nan() => Some(Content::Missing),
            first if members.iter().all(|&value| value == first) => Some(Content::Certain),
            _ => Some(Content::Uncertain),
        };
        let contents =
            ensemble::map_slice_rows(ensemble::flat(&self.values), job.members.len(), |_, members, _| {
                content(members)
            });
        if let Some(row) = contents.iter().position(Option::is_none)
            && let Some((member, flaw)) = flaw(job, ensemble::row(&self.values, row))
        {
            let Variable { name, layout, .. } = &self.variable;
            return Err(Error::input(
                &job.members[member],
                format!("`{name}` at {} {flaw}", layout.place(row)),
            ));
        }
        self.contents = contents.into_iter().flatten().collect();
        ensemble::for_rows(&mut self.values, |row, members| {
            if self.contents[row] == Content::Missing {
                members.fill(0.0);
            }
        });
        Ok(())
    }
}
