//! Timings on OpenBLAS. It picks its kernel as it loads, and not always the best for a CPU newer than itself,
//! so each kernel is tried in a process of its own.

use crate::Result;
use crate::rows::{CELLS, ROWS, Row};
use ndarray::{Array2, Axis, s};
use std::ffi::{CStr, OsStr, c_char};
use std::path::Path;
use std::process::{Command, Stdio};
use std::time::Instant;

unsafe extern "C" {
    fn openblas_get_corename() -> *const c_char;
}

/// Seconds for one unit of work, and the kernel that took them.
#[derive(serde::Serialize, serde::Deserialize)]
pub struct Timing {
    pub seconds: f64,
    pub kernel: String,
}

impl Timing {
    pub fn none() -> Self {
        Self { seconds: f64::INFINITY, kernel: String::new() }
    }

    pub fn or_faster(self, other: Self) -> Self {
        if other.seconds < self.seconds { other } else { self }
    }
}

/// One cell of the textbook LETKF at the shape of row `index`, on the ensemble in `result`.
pub fn textbook(index: usize, result: &Path) -> Result<Timing> {
    fastest(&["--textbook".as_ref(), index.to_string().as_ref(), result.as_os_str()])
}

/// One multiply-add of a large matrix product.
pub fn multiply_add() -> Result<Timing> {
    fastest(&["--product".as_ref()])
}

fn fastest(arguments: &[&OsStr]) -> Result<Timing> {
    // `None` leaves the choice to OpenBLAS.
    let kernels = [
        (None, true),
        #[cfg(target_arch = "x86_64")]
        (Some("Haswell"), is_x86_feature_detected!("avx2")),
        #[cfg(target_arch = "x86_64")]
        (Some("SkylakeX"), is_x86_feature_detected!("avx512vl")),
    ];
    kernels.into_iter().filter(|&(_, runs)| runs).try_fold(Timing::none(), |best, (kernel, _)| {
        let mut command = Command::new(std::env::current_exe()?);
        command.args(arguments).env("OPENBLAS_NUM_THREADS", "1").env("RAYON_NUM_THREADS", "1");
        command.env_remove("OPENBLAS_CORETYPE").envs(kernel.map(|kernel| ("OPENBLAS_CORETYPE", kernel)));
        let output = command.stderr(Stdio::inherit()).output()?;
        if !output.status.success() {
            return Err(format!("{command:?} ended with {}", output.status).into());
        }
        Ok(best.or_faster(serde_json::from_slice(&output.stdout)?))
    })
}

/// If this process was started by [`fastest`], prints the timing that it asks for and returns true.
pub fn serve() -> Result<bool> {
    let seconds = match &std::env::args().skip(1).collect::<Vec<_>>()[..] {
        [job, index, result] if job == "--textbook" => time_textbook(&ROWS[index.parse::<usize>()?], result)?,
        [job] if job == "--product" => time_product()?,
        _ => return Ok(false),
    };
    // SAFETY: a foreign call that returns a static string.
    let kernel = unsafe { CStr::from_ptr(openblas_get_corename()) }.to_string_lossy().into_owned();
    println!("{}", serde_json::to_string(&Timing { seconds, kernel })?);
    Ok(true)
}

/// The shortest of as many runs as start within `budget` seconds.
fn shortest(budget: f64, mut job: impl FnMut() -> Result<()>) -> Result<f64> {
    let (first, mut best) = (Instant::now(), f64::INFINITY);
    while first.elapsed().as_secs_f64() < budget {
        let start = Instant::now();
        job()?;
        best = best.min(start.elapsed().as_secs_f64());
    }
    Ok(best)
}

fn time_textbook(row: &Row, result: &str) -> Result<f64> {
    let file = hdf5::File::open(result)?;
    let read = |name| -> Result<Array2<f64>> { Ok(file.dataset(name)?.read_slice_2d(s![0, .., ..])?) };
    let (concentration, source) = (read("concentration_members")?, read("source_members")?);
    let observed: Vec<usize> =
        row.positions().iter().map(|position| (position * CELLS as f64) as usize).collect();
    let predicted = concentration.select(Axis(0), &observed);
    let (values, errors) = (predicted.column(0).to_vec(), vec![0.01; observed.len()]);
    // One cell of a large ensemble takes as long as a thousand of a small one.
    let cells: Vec<usize> = (0..CELLS).step_by(if row.members > 200 { 80 } else { 1 }).collect();
    let lists = row.lists();
    let near: Vec<_> = cells.iter().map(|&cell| lists[cell].clone()).collect();
    let mut forecast = vec![source.select(Axis(0), &cells); row.fields()];
    forecast[0] = concentration.select(Axis(0), &cells);
    let mut fields = forecast.clone();
    let seconds = shortest(0.06, || {
        fields.clone_from(&forecast);
        Ok(enflux::bench::textbook_listed(&mut fields, &predicted, &values, &errors, &near)?)
    })?;
    Ok(seconds / cells.len() as f64)
}

fn time_product() -> Result<f64> {
    use cblas_sys::{CBLAS_LAYOUT::CblasRowMajor, CBLAS_TRANSPOSE::CblasNoTrans, cblas_dgemm};
    let n = 768;
    let size = (n * n) as usize;
    let (factor, mut product) = (vec![0.5; size], vec![0.0; size]);
    let (a, c) = (factor.as_ptr(), product.as_mut_ptr());
    let seconds = shortest(0.06, || {
        // SAFETY: a foreign call on n × n matrices.
        unsafe {
            cblas_dgemm(CblasRowMajor, CblasNoTrans, CblasNoTrans, n, n, n, 1.0, a, n, a, n, 0.0, c, n)
        };
        Ok(())
    })?;
    Ok(seconds / f64::from(n).powi(3))
}
