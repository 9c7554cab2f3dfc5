//! What the launcher that started this process, such as `mpirun` or `srun`, left in its environment.

use crate::Error;

/// The variables that hold the number of ranks. One launcher may run under another and pass on its variables, as
/// `mpirun` does under Slurm, so the first that is set counts.
const SIZES: [&str; 5] = [
    "OMPI_COMM_WORLD_SIZE", // Open MPI
    "MV2_COMM_WORLD_SIZE",  // MVAPICH
    "PMI_SIZE",             // Hydra, of MPICH and Intel MPI; srun with PMI
    "JSM_NAMESPACE_SIZE",   // jsrun
    SLURM_STEP,
];

/// Set by srun alone. `SLURM_NTASKS` will not do, since a batch script's one process has it too.
const SLURM_STEP: &str = "SLURM_STEP_NUM_TASKS";

/// For launchers that do not tell the number of ranks: variables that prove a second rank, from this value on.
const HINTS: [(&str, usize); 6] = [
    ("PALS_LOCAL_SIZE", 2), // Cray PALS: the ranks on this node
    ("PALS_RANKID", 1),
    ("ALPS_APP_PE", 1), // Cray ALPS
    ("PMIX_RANK", 1),
    ("PMI_RANK", 1),
    ("PMI_ID", 1), // Hydra with -pmi-port
];

/// How this process was started.
#[derive(Debug, PartialEq)]
pub(super) enum Launch {
    Alone,
    /// As the first rank of a launcher that does not tell whether there are more.
    First,
    /// As one of several ranks, which this `VARIABLE=value` shows.
    Several(String),
}

impl Launch {
    pub(super) fn of_this_process() -> Self {
        Self::from_variables(|name| std::env::var(name).ok()?.trim().parse().ok())
    }

    fn from_variables(variable: impl Fn(&str) -> Option<usize>) -> Self {
        let several = |name, value| Self::Several(format!("{name}={value}"));
        // `srun --pty bash` gives a terminal to the first task only, and what is typed there runs once.
        let typed = variable("SLURM_PTY_PORT").is_some() && variable("SLURM_PROCID") == Some(0);
        let sizes = SIZES.into_iter().filter(|&name| !(typed && name == SLURM_STEP));
        if let Some((name, size)) = sizes.filter_map(|name| Some((name, variable(name)?))).next() {
            return if size > 1 { several(name, size) } else { Self::Alone };
        }
        let mut launch = Self::Alone;
        for (name, least) in HINTS {
            match variable(name) {
                Some(value) if value >= least => return several(name, value),
                Some(_) => launch = Self::First,
                None => {}
            }
        }
        launch
    }

    /// For a process that has no link to any other: refuses to be one of several copies of the same job, which
    /// would all write the same files. `reason` says why there is no link, and the remedy.
    pub(super) fn require_alone(&self, reason: &str) -> Result<(), Error> {
        let Self::Several(evidence) = self else { return Ok(()) };
        Err(Error::setting("launcher", format!("several ranks were started ({evidence}), but {reason}")))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn launch(environment: &str) -> Launch {
        Launch::from_variables(|name| {
            let value = |pair: &str| pair.strip_prefix(name)?.strip_prefix('=')?.parse().ok();
            environment.split(' ').find_map(value)
        })
    }

    #[test]
    fn a_rank_among_several_is_refused_under_every_launcher() {
        for environment in [
            "OMPI_COMM_WORLD_SIZE=2 OMPI_COMM_WORLD_RANK=0 PMIX_RANK=0",
            "OMPI_COMM_WORLD_SIZE=8 SLURM_STEP_NUM_TASKS=1",
            "PMI_SIZE=4 PMI_RANK=2",
            "PMI_SIZE=4 PMI_RANK=0 SLURM_PTY_PORT=4000 SLURM_PROCID=0",
            "MV2_COMM_WORLD_SIZE=4",
            "JSM_NAMESPACE_SIZE=6",
            "SLURM_STEP_NUM_TASKS=4 SLURM_PROCID=0 PMIX_RANK=0",
            "SLURM_STEP_NUM_TASKS=4 SLURM_PROCID=3 SLURM_PTY_PORT=4000",
            "PALS_LOCAL_SIZE=2 PALS_RANKID=0",
            "PALS_RANKID=1 PALS_LOCAL_SIZE=1",
            "ALPS_APP_PE=5",
            "PMIX_RANK=1",
        ] {
            let error = launch(environment).require_alone("there is no MPI").unwrap_err();
            assert!(matches!(error, Error::Setting { .. }), "{environment}");
            assert!(error.to_string().contains(environment.split(' ').next().unwrap()), "{error}");
        }
    }

    #[test]
    fn one_process_is_alone_even_inside_a_large_allocation() {
        for environment in [
            "",
            "SLURM_JOB_ID=7 SLURM_NTASKS=64 SLURM_NPROCS=64 SLURM_PROCID=0",
            "SLURM_NTASKS=64 SLURM_STEP_NUM_TASKS=1 PMIX_RANK=0",
            "SLURM_STEP_NUM_TASKS=4 SLURM_PROCID=0 SLURM_PTY_PORT=4000",
            "OMPI_COMM_WORLD_SIZE=1 SLURM_STEP_NUM_TASKS=3",
            "PMI_SIZE=1 PMI_RANK=0",
        ] {
            assert_eq!(launch(environment), Launch::Alone, "{environment}");
        }
    }

    #[test]
    fn the_first_rank_of_an_unknown_number_may_run() {
        for environment in ["PMIX_RANK=0", "ALPS_APP_PE=0", "PALS_RANKID=0 PALS_LOCAL_SIZE=1"] {
            assert_eq!(launch(environment), Launch::First, "{environment}");
            assert!(launch(environment).require_alone("").is_ok());
        }
    }
}
