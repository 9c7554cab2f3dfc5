//! What a comparison writes.

use super::{TWIN, config};
use crate::common::python::Python;

#[test]
fn the_series_and_fields_are_those_of_enflux_run() {
    let folder = config(TWIN, "seeds = 1\nsnapshots = [5, 24]\ngrid.model.cells = [24, 72]");
    folder.json("compare c.toml");
    folder.json("run c.toml -o r.h5");
    folder.json("run c.toml -o fine.h5 model.cells=72");
    assert_eq!(folder.read("c.h5", "rmse_by_time")[..24], folder.read("r.h5", "scores/source_smoothed_rmse"));
    for (ours, theirs) in [
        ("estimate", "source_smoothed"),
        ("estimate_spread", "source_smoothed_spread"),
        ("truth", "source_true"),
    ] {
        let (ours, coarse, fine) =
            (folder.read("c.h5", ours), folder.read("r.h5", theirs), folder.read("fine.h5", theirs));
        assert_eq!(ours[..48], [&coarse[4 * 24..5 * 24], &coarse[23 * 24..]].concat());
        // Every third centre of the fine grid is one of the coarse grid's.
        assert_eq!(ours[72..], fine[23 * 72 + 1..].iter().step_by(3).copied().collect::<Vec<_>>());
    }
}

#[test]
fn xarray_opens_the_file_and_names_stay_text_in_the_csv() {
    let table = "seeds = 2\ngrid.filter.lag = [0, 4]\ntune = { seeds = 1, filter.inflation = [1, 1.1] }\n\
                 cases = [{ name = '=1+1' }, { name = 'π', filter.scheme = 'pi' }]";
    let folder = config(TWIN, table);
    folder.json("compare c.toml");
    let csv = folder.text("c.table.csv");
    assert!(csv.starts_with("name,filter.lag,filter.inflation,members,"));
    assert!(csv.lines().nth(1).unwrap().starts_with("\"'=1+1, lag=0\",0,"));
    let Some(python) = Python::find() else { return };
    let code = "import xarray as xr, numpy as np
from scipy import stats
for engine in 'netcdf4', 'h5netcdf':
    tree = xr.open_datatree('c.h5', engine=engine)
    data = xr.open_dataset('c.h5', engine=engine)
    assert data.command == 'compare' and data.estimate.dims == ('case', 'snapshot', 'x')
    assert list(tree['settings']['filter.lag'].values) == [0, 4, 0, 4] and tree['tuning'].rmse.size == 8
    assert list(tree['curves']['filter.lag'].values) == ['=1+1', '=1+1', 'π', 'π']
    np.testing.assert_allclose(data.rmse_by_time.mean('time'), data.rmse)
    own, best = data.rmse_by_seed.sel(case='π, lag=0'), data.rmse_by_seed[int(data.rmse.argmin('case'))]
    low, high = stats.ttest_rel(own, best).confidence_interval()
    row = data.sel(case='π, lag=0')
    np.testing.assert_allclose([row.difference, row.difference_interval], [(high + low) / 2, (high - low) / 2], rtol=1e-5)";
    python.code(&folder, code);
}
