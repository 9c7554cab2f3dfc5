//! The `[[observations]]` blocks: their files and footprints, and then their errors.

use super::maps::Reader;
use super::prior::{add_parameters, walk};
use crate::clock::TimeUnit;
use crate::config::run::offsets::{By, CorrelatedTable};
use crate::config::values::number;
use crate::config::{Flag, OneOrMany, parse_value, with_read_keys};
use crate::inversion::{InverseProblem, Parameters};
use crate::io::ReadOptions;
use crate::jobs::regional::{BlockSource, BoundarySource};
use crate::observation::FileBlock;
use crate::observation::noise::Lasting;
use crate::{Error, Result};
use serde::Deserialize;
use toml::Value;

with_read_keys! {
    struct BlockTable {
        #[serde(alias = "file")]
        files: Option<OneOrMany<String>>,
        footprints: Value,
        hours: Option<[f64; 2]>,
        period: Option<Value>,
        unit: Option<String>,
        #[serde(default)]
        good_flags: OneOrMany<Flag>,
        background_only: Option<bool>,
        #[serde(default)]
        error: f64,
        #[serde(default)]
        relative_error: f64,
        error_factor: Option<f64>,
        gate: Option<f64>,
        correlated: Option<CorrelatedTable>,
        bias: Option<BiasTable>,
        #[serde(default)]
        withhold: OneOrMany<String>,
    }
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct BiasTable {
    #[serde(default)]
    by: By,
    #[serde(default)]
    mean: f64,
    sd: f64,
    drift: Option<f64>,
}

/// Each with its key.
pub(super) struct Blocks(Vec<(String, BlockTable)>);

impl Blocks {
    pub(super) fn parse(value: &Value) -> Result<Self> {
        let blocks = value.as_array().map_or(std::slice::from_ref(value), Vec::as_slice);
        Error::unless(!blocks.is_empty(), "observations", "is empty; add an [[observations]] table")?;
        let keys = (0..).map(|index| format!("observations[{index}]"));
        keys.zip(blocks)
            .map(|(key, block)| Ok((key.clone(), parse_value(&key, block.clone())?)))
            .collect::<Result<_>>()
            .map(Self)
    }

    pub(super) fn sources(
        &self,
        unit: &str,
        is_twin: bool,
        boundary: &BoundarySource,
        reader: &mut Reader,
    ) -> Result<Vec<BlockSource>> {
        let source = |(key, table): &(String, BlockTable)| {
            if table.files.is_none() {
                let files = format!("{key}.files");
                Error::unless(
                    is_twin,
                    &files,
                    "is missing; name the files to read, or add [truth] for a twin experiment",
                )?;
                let problem = "is missing, and `prior.boundary.columns` need a table; take curtains, or a `bias` as the background";
                Error::unless(!matches!(boundary, BoundarySource::Columns(_)), &files, problem)?;
            }
            table.source(key, unit, reader)
        };
        self.0.iter().map(source).collect()
    }

    /// Gives the observations their errors and offsets, and withholds stations.
    pub(super) fn apply(&self, inversion: &mut InverseProblem) -> Result<()> {
        self.0.iter().enumerate().try_for_each(|(block, (key, table))| table.apply(key, block, inversion))?;
        let network = &inversion.network;
        let withheld = inversion.observations.iter().filter(|one| network.withholds(one)).count();
        (inversion.network.counts.used, inversion.network.counts.withheld) =
            (inversion.observations.len() - withheld, withheld);
        Ok(())
    }
}

impl BlockTable {
    fn source(&self, key: &str, unit: &str, reader: &mut Reader) -> Result<BlockSource> {
        let of = |name: &str| format!("{key}.{name}");
        let form = "must give each station's files, as { MHD = \"MHD-10magl_*.nc\" }";
        let stations = self
            .footprints
            .as_table()
            .filter(|table| !table.is_empty())
            .ok_or_else(|| Error::setting(of("footprints"), form))?;
        let mut footprints: Vec<(String, _)> = Vec::new();
        for (name, patterns) in stations {
            let key = of(&format!("footprints.{name}"));
            Error::unless(
                footprints.iter().all(|(other, _)| !other.eq_ignore_ascii_case(name)),
                &key,
                "names a station twice; remove one",
            )?;
            footprints.push((
                name.clone(),
                reader.files(&key, &parse_value::<OneOrMany<String>>(&key, patterns.clone())?.0)?,
            ));
        }
        let is_hours = self
            .hours
            .is_none_or(|[from, to]| from != to && [from, to].iter().all(|hour| (0.0..=24.0).contains(hour)));
        Error::unless(is_hours, &of("hours"), "must be two different hours from 0 to 24, such as [12, 16]")?;
        let seconds = |value: &Value| match number(value) {
            Some(length) => Ok(length * reader.clock.unit.map_or(1.0, TimeUnit::seconds)),
            None => parse_value(&of("period"), value.clone()).map(TimeUnit::seconds),
        };
        let period = self.period.as_ref().map(seconds).transpose()?.map(f64::round);
        Error::unless_positive(&of("period"), period.unwrap_or(1.0))?;
        let options = ReadOptions {
            dated: true,
            value_unit: Some(self.unit.as_deref().unwrap_or(unit).to_owned()),
            // A region's emissions are what makes the air polluted.
            background_only: self.background_only.or(Some(false)),
            ..self.read_options(key).accepting(&self.good_flags.0)?
        };
        let files = self
            .files
            .as_ref()
            .map(|files| reader.files(&of("files"), &files.0))
            .transpose()?
            .unwrap_or_default();
        let files = FileBlock { files, key: key.to_owned(), unit: self.unit.clone(), ..FileBlock::default() };
        Ok(BlockSource { files, options, footprints, hours: self.hours, period })
    }

    fn apply(&self, key: &str, block: usize, inversion: &mut InverseProblem) -> Result<()> {
        let of = |name: &str| format!("{key}.{name}");
        Error::if_negative(&of("error"), self.error)?;
        Error::if_negative(&of("relative_error"), self.relative_error)?;
        Error::unless_positive(&of("error_factor"), self.error_factor.unwrap_or(1.0))?;
        Error::unless_positive(&of("gate"), self.gate.unwrap_or(1.0))?;
        let InverseProblem { observations, network, inputs, clock, lasting, .. } = inversion;
        network.blocks[block].gate = self.gate;
        network.blocks[block].relative_error = self.relative_error;
        for (one, enhancement) in
            observations.iter_mut().zip(&inputs.enhancements).filter(|(one, _)| one.block as usize == block)
        {
            one.error = (self.error_factor.unwrap_or(1.0) * one.error)
                .hypot(self.error)
                .hypot(self.relative_error * enhancement);
            if one.error == 0.0 {
                let problem = format!(
                    "the total error is zero at {}, where the files give none of their own; set this key above zero",
                    clock.label(one.time)
                );
                return Err(Error::setting(of("error"), problem));
            }
        }
        for name in &self.withhold.0 {
            let station = network.station_named(&of("withhold"), block, name)?;
            network.stations[station].withheld = true;
        }
        let own: Vec<usize> =
            (0..network.stations.len()).filter(|&station| network.stations[station].block == block).collect();
        if let Some(CorrelatedTable { sd, time }) = self.correlated {
            Error::if_negative(&of("correlated.sd"), sd)?;
            Error::unless_positive(&of("correlated.time"), time)?;
            for &station in &own {
                (lasting[station], network.stations[station].lasting_error) =
                    (Lasting { sd, time }, Some(station));
            }
        }
        let Some(bias) = self.bias.as_ref().filter(|_| !own.is_empty()) else { return Ok(()) };
        let is_shared =
            |name: &str| network.stations.iter().filter(|station| station.name == name).count() > 1;
        let name = |&station: &usize| match &network.stations[station].name {
            name if is_shared(name) => format!("bias:{name}:{block}"),
            name => format!("bias:{name}"),
        };
        let names =
            if bias.by == By::Station { own.iter().map(name).collect() } else { vec![format!("bias:{key}")] };
        let place = |station: usize| {
            own.iter()
                .position(|&known| known == station)
                .map(|place| if bias.by == By::Station { place } else { 0 })
        };
        own.iter()
            .filter(|_| bias.by == By::Station)
            .for_each(|&station| network.stations[station].bias = place(station));
        let places: Vec<Option<usize>> =
            observations.iter().map(|one| place(one.station? as usize)).collect();
        let walk = walk(&of("bias"), bias.sd, [bias.drift, None], clock)?;
        inversion
            .expected
            .iter_mut()
            .zip(&places)
            .filter(|(_, place)| place.is_some())
            .for_each(|(expected, _)| *expected += bias.mean);
        add_parameters(inversion, Parameters { names, mean: bias.mean }, walk, |row| {
            places[row].map(|place| (place, 1.0)).into_iter().collect()
        });
        Ok(())
    }
}
