//! The vertical coordinates of the CF conventions (appendix D): a point's pressure or height from its terms.

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Formula {
    /// The sum of any number of terms.
    Sum,
    Sigma,
    HybridPressure,
    /// The hybrid pressure with a × p0 as one term.
    HybridPressureJoined,
    LogPressure,
    HybridHeight,
    OceanSigma,
    OceanS,
    OceanS1,
    OceanS2,
}

impl Formula {
    /// The formulas that a coordinate of this `standard_name` may follow.
    pub(crate) fn named(standard_name: &str) -> &'static [Self] {
        match standard_name {
            "atmosphere_sigma_coordinate" => &[Self::Sigma],
            "atmosphere_hybrid_sigma_pressure_coordinate" => {
                &[Self::HybridPressure, Self::HybridPressureJoined]
            }
            "atmosphere_ln_pressure_coordinate" => &[Self::LogPressure],
            "atmosphere_hybrid_height_coordinate" => &[Self::HybridHeight],
            "ocean_sigma_coordinate" | "ocean_sigma/general_coordinate" => &[Self::OceanSigma],
            "ocean_s_coordinate" => &[Self::OceanS],
            "ocean_s_coordinate_g1" => &[Self::OceanS1],
            "ocean_s_coordinate_g2" => &[Self::OceanS2],
            _ => &[],
        }
    }

    /// The names of its terms, as [`Self::level`] takes them. The result has the unit of the first.
    pub(crate) fn terms(self) -> &'static [&'static str] {
        match self {
            Self::Sum => &[],
            Self::Sigma => &["ps", "ptop", "sigma"],
            Self::HybridPressure => &["ps", "p0", "a", "b"],
            Self::HybridPressureJoined => &["ps", "ap", "b"],
            Self::LogPressure => &["p0", "lev"],
            Self::HybridHeight => &["orog", "a", "b"],
            Self::OceanSigma => &["depth", "eta", "sigma"],
            Self::OceanS => &["depth", "eta", "depth_c", "s", "a", "b"],
            Self::OceanS1 | Self::OceanS2 => &["depth", "eta", "depth_c", "s", "C"],
        }
    }

    /// Whether it gives a pressure. The others, but for a sum, give a height that rises upwards.
    pub(crate) fn is_pressure(self) -> bool {
        matches!(self, Self::Sigma | Self::HybridPressure | Self::HybridPressureJoined | Self::LogPressure)
    }

    /// Whether it gives heights above a sea at rest.
    pub(crate) fn is_ocean(self) -> bool {
        matches!(self, Self::OceanSigma | Self::OceanS | Self::OceanS1 | Self::OceanS2)
    }

    pub(crate) fn level(self, terms: &[f64]) -> f64 {
        match (self, terms) {
            (Self::Sigma, &[surface, top, sigma]) => top + sigma * (surface - top),
            (Self::HybridPressure, &[surface, reference, a, b]) => a * reference + b * surface,
            (Self::HybridPressureJoined | Self::HybridHeight, &[surface, a, b]) => a + b * surface,
            (Self::LogPressure, &[reference, level]) => reference * (-level).exp(),
            (Self::OceanSigma, &[depth, surface, sigma]) => surface + sigma * (depth + surface),
            (Self::OceanS, &[depth, surface, critical, s, a, b]) => {
                let near_bottom = (a * (s + 0.5)).tanh() / (2.0 * (0.5 * a).tanh()) - 0.5;
                let stretching = (1.0 - b) * (a * s).sinh() / a.sinh() + b * near_bottom;
                surface * (1.0 + s) + critical * s + (depth - critical) * stretching
            }
            (Self::OceanS1, &[depth, surface, critical, s, stretching]) => {
                let at_rest = critical * s + (depth - critical) * stretching;
                at_rest + surface * (1.0 + at_rest / depth)
            }
            (Self::OceanS2, &[depth, surface, critical, s, stretching]) => {
                surface + (surface + depth) * (critical * s + depth * stretching) / (critical + depth)
            }
            _ => terms.iter().sum(),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_ocean_coordinate_runs_from_the_bottom_to_the_surface() {
        for (s, expected) in [(-1.0, -80.0), (0.0, 0.5)] {
            for (formula, rest) in [
                (Formula::OceanSigma, vec![s]),
                (Formula::OceanS, vec![10.0, s, 5.0, 0.4]),
                (Formula::OceanS1, vec![10.0, s, s]),
                (Formula::OceanS2, vec![10.0, s, s]),
            ] {
                let terms = [vec![80.0, 0.5], rest].concat();
                assert_eq!(terms.len(), formula.terms().len());
                assert!((formula.level(&terms) - expected).abs() < 1e-12, "{formula:?}");
            }
        }
    }
}
