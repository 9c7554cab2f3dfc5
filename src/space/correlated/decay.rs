//! Correlation as a function of distance, which is the same on every kind of domain.

#[derive(Clone, Copy, Debug, Default, PartialEq, serde::Deserialize)]
#[serde(rename_all = "lowercase")]
pub(crate) enum DecayShape {
    /// exp(−d²/2ℓ²)
    #[default]
    Gaussian,
    /// exp(−d/ℓ)
    Exponential,
}

/// How the correlation of two places falls with their distance d.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(crate) struct Decay {
    pub shape: DecayShape,
    /// ℓ, in the domain's unit of distance. A length of 0 makes all places independent.
    pub length: f64,
}

impl Decay {
    pub(crate) fn gaussian(length: f64) -> Self {
        Self { shape: DecayShape::Gaussian, length }
    }

    pub(crate) fn at(self, distance: f64) -> f64 {
        let scaled = distance / self.length;
        match self.shape {
            DecayShape::Gaussian => (-0.5 * scaled * scaled).exp(),
            DecayShape::Exponential => (-scaled).exp(),
        }
    }

    /// The correlation to the power `order`, which is the same shape with a shorter length.
    pub(crate) fn power(self, order: usize) -> Self {
        let shortening = match self.shape {
            DecayShape::Gaussian => (order as f64).sqrt(),
            DecayShape::Exponential => order as f64,
        };
        Self { length: self.length / shortening, ..self }
    }
}
