//! What the readers promise of whatever they accept. The fuzz targets check this too.

use crate::io::grid::line::LineField;
use crate::observation::Series;

pub(crate) fn assert_usable(series: &Series) {
    for record in &series.records {
        let numbers = [record.time, record.point.along_line().unwrap_or(0.0), record.value, record.error];
        assert!(numbers.iter().all(|number| number.is_finite()) && record.error >= 0.0);
        assert!(record.station.is_none_or(|index| (index as usize) < series.stations.len()));
        if let Some(kernel) = &record.kernel {
            assert!(kernel.from < kernel.to && kernel.weights.len() == kernel.prior.len());
            assert!(!kernel.weights.is_empty());
        }
    }
}

pub(crate) fn assert_whole(LineField { times, positions, values, .. }: &LineField) {
    assert_eq!(values.dim(), (times.len().max(1), positions.len().max(1)));
    assert!(values.iter().chain(times).chain(positions).all(|number| number.is_finite()));
    assert!([times, positions].iter().all(|axis| axis.is_sorted_by(|a, b| a < b)));
}
