//! Packed and missing values (CF conventions, sections 2.5.1 and 8.1).

use super::{as_numbers, text};
use netcdf::Variable;
use netcdf::types::{FloatType, IntType, NcVariableType};

/// How a variable's stored numbers relate to what they mean.
#[derive(Clone, Debug)]
pub(crate) struct Packing {
    /// value = stored × scale + offset
    pub scale: f64,
    pub offset: f64,
    /// Stored numbers that mean "missing".
    fills: Vec<f64>,
    /// Stored numbers outside it are missing too.
    pub valid: [f64; 2],
    /// What a negative stored number lacks where `_Unsigned` is set; else 0.
    pub wrap: f64,
}

impl Packing {
    pub(crate) fn of(variable: &Variable) -> Self {
        let kind = variable.vartype();
        let all = |name| variable.attribute(name).map(as_numbers).unwrap_or_default();
        let first = |name, default| all(name).first().copied().unwrap_or(default);
        let is_unsigned =
            text(variable, "_Unsigned").is_some_and(|answer| answer.eq_ignore_ascii_case("true"));
        let wrap = if is_unsigned && matches!(kind, NcVariableType::Int(_)) {
            256f64.powi(kind.size() as i32)
        } else {
            0.0
        };
        // An attribute may be a double where the variable is a float.
        let as_stored = |number: f64| match kind {
            NcVariableType::Float(FloatType::F32) => f64::from(number as f32),
            _ if number < 0.0 => number + wrap,
            _ => number,
        };
        let fill = all("_FillValue").first().copied().or(default_fill(&kind).filter(|_| !is_unsigned));
        let valid = match all("valid_range")[..] {
            [low, high] => [low, high],
            _ => [first("valid_min", f64::NEG_INFINITY), first("valid_max", f64::INFINITY)],
        };
        let scale = first("scale_factor", 1.0);
        let offset = first("add_offset", 0.0);
        // Against the conventions, some files give the range of packed integers in unpacked floats.
        let is_float = |name| {
            use netcdf::AttributeValue::{Double, Doubles, Float, Floats};
            matches!(variable.attribute_value(name), Some(Ok(Float(_) | Floats(_) | Double(_) | Doubles(_))))
        };
        let valid = if matches!(kind, NcVariableType::Int(_))
            && ["valid_range", "valid_min", "valid_max"].into_iter().any(is_float)
        {
            let [a, b] = valid.map(|bound| ((bound - offset) / scale).round());
            [a.min(b), a.max(b)]
        } else {
            valid.map(as_stored)
        };
        Self {
            scale,
            offset,
            fills: all("missing_value").into_iter().chain(fill).map(as_stored).collect(),
            valid,
            wrap,
        }
    }

    pub(crate) fn fills(&self) -> &[f64] {
        &self.fills
    }

    /// What a stored number means; NaN if it is missing.
    #[inline]
    pub(crate) fn unpack(&self, stored: f64) -> f64 {
        let stored = if stored < 0.0 { stored + self.wrap } else { stored };
        if self.fills.contains(&stored) || stored < self.valid[0] || stored > self.valid[1] {
            return f64::NAN;
        }
        stored * self.scale + self.offset
    }
}

/// What the library stores where nothing was written. Bytes have no such value that counts as missing.
fn default_fill(kind: &NcVariableType) -> Option<f64> {
    match kind {
        NcVariableType::Int(IntType::I16) => Some(-32_767.0),
        NcVariableType::Int(IntType::U16) => Some(65_535.0),
        NcVariableType::Int(IntType::I32) => Some(-2_147_483_647.0),
        NcVariableType::Int(IntType::U32) => Some(4_294_967_295.0),
        NcVariableType::Int(IntType::I64) => Some(i64::MIN as f64),
        NcVariableType::Int(IntType::U64) => Some(u64::MAX as f64),
        NcVariableType::Float(_) => Some(9.969_209_968_386_869e36),
        _ => None,
    }
}
