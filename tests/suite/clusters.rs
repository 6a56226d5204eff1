//! Sweeps under launchers. The tests of ranks need the feature `mpi`, and `mpirun`.

use crate::common::{Folder, Ran};

#[test]
fn a_task_of_a_farm_sweeps_alone() {
    let folder = Folder::new();
    let run = |variable: &str, flags: &str| {
        let sweep = format!("sweep disc.toml --json --restart --tolerance 1e-2 -o t.csv --vary contrast=1,3 {flags}");
        Ran::of(folder.command(&sweep).env(variable, "4"))
    };
    assert_eq!(run("PMI_SIZE", "--alone").ends(0, "").json()["solved"], 2);
    if !cfg!(feature = "mpi") {
        run("PMI_SIZE", "").ends(1, "--alone");
        assert_eq!(run("SLURM_STEP_NUM_TASKS", "").ends(0, "").json()["solved"], 2);
    }
}

#[cfg(feature = "mpi")]
mod with_mpi {
    use super::*;
    use crate::common::{DISC, assert_near, parsed};
    use multi_transnet::{Cases, Observer, Sweep};
    use std::process::Command;

    fn mpirun(folder: &Folder, ranks: usize) -> Command {
        let mut command = Command::new("mpirun");
        command.current_dir(folder.path("")).args(["--oversubscribe", "--allow-run-as-root", "--timeout", "200", "-n"]);
        command.arg(ranks.to_string());
        command
    }

    fn sweep(folder: &Folder, flags: &str) -> Ran {
        let arguments = format!("sweep disc.toml --json -o t.csv {flags}");
        Ran::of(mpirun(folder, 3).arg(env!("CARGO_BIN_EXE_transnet")).args(arguments.split(' ')))
    }

    #[test]
    fn ranks_share_the_cases_and_resume() {
        let (folder, flags) = (Folder::new(), "--vary contrast=1:9:9 --fields all.npy --line 0,0:0.2,0:2");
        assert_eq!(sweep(&folder, flags).ends(0, "").json()["solved"], 9);
        for (k, (slope, values)) in
            folder.numbers("t.csv", "slope").into_iter().zip(folder.array("all.npy").1.chunks(2)).enumerate()
        {
            assert_near(slope, 2.0 / (k + 2) as f64, 1e-6);
            assert_near(values[1], 1.0 + 0.2 * slope, 1e-6);
        }
        assert_eq!(sweep(&folder, flags).ends(0, "").json()["resumed"], 9);
        sweep(&folder, "--vary contrast=1:9:9").ends(2, "changed");
    }

    #[test]
    fn ranks_that_are_not_bound_share_the_cores() {
        let (folder, cores) = (Folder::new(), std::thread::available_parallelism().unwrap().get());
        let mut command = mpirun(&folder, 2);
        command.args(["--bind-to", "none", env!("CARGO_BIN_EXE_transnet")]);
        let ran = Ran::of(command.args("sweep disc.toml -v -o t.csv --vary contrast=1,2".split(' ')));
        ran.ends(0, &format!("rank 1 takes {} threads", (cores / 2).max(1)));
    }

    #[test]
    fn ranks_that_lack_memory_leave_their_cases_until_all_is_free() {
        let (folder, flags) = (Folder::new(), "--method paper --neurons 900 --vary contrast=1,2,3");
        let needed = |limit: &usize| {
            folder.run(&format!("solve disc.toml --method paper --neurons 900 --max-memory {limit}MB")).code != 1
        };
        let limit = (1..).map(|k| 1 << k).find(needed).unwrap();
        assert_eq!(sweep(&folder, &format!("{flags} --max-memory {limit}MB")).ends(0, "").json()["solved"], 3);
    }

    #[test]
    fn ranks_that_do_not_find_each_other_say_so() {
        let folder = Folder::new();
        Ran::of(folder.command("sweep disc.toml -o t.csv --vary contrast=1").env("SLURM_STEP_NUM_TASKS", "4"))
            .ends(1, "MPI joins 1");
        assert!(!folder.path("t.csv").exists());
    }

    #[test]
    #[ignore = "needs a GPU or its stand-in"]
    fn ranks_with_no_gpu_leave_their_cases_to_the_others() {
        let (folder, program) = (Folder::new(), env!("CARGO_BIN_EXE_transnet"));
        let command =
            format!("{program} sweep disc.toml --backend cuda --tolerance 1e-2 -o t.csv --vary contrast=1:6:6");
        let both = format!("{command} : -n 1 {command} --device 99");
        assert!(Ran::of(mpirun(&folder, 1).args(both.split(' '))).err.contains("no device 99"));
        assert_eq!(folder.column("t.csv", "status"), ["converged"; 6]);
    }

    struct Panics;

    impl Observer for Panics {
        fn interrupted(&self) -> bool {
            assert_ne!(std::env::var("OMPI_COMM_WORLD_RANK").unwrap(), "1");
            false
        }
    }

    /// It starts itself as two ranks.
    #[test]
    fn ranks_sweep_twice_in_one_program_and_end_if_one_panics() {
        if let Ok(panics) = std::env::var("PANICS") {
            let mut sweep = Sweep::new(&parsed(DISC), Cases::product(&[("contrast", "1,3")]).unwrap()).unwrap();
            sweep.settings.tolerance = 1e-2;
            let observer: &dyn Observer = if panics == "true" { &Panics } else { &() };
            return ["a.csv", "b.csv"].iter().for_each(|table| _ = sweep.write(table, observer).unwrap());
        }
        for (panics, code) in [("false", 0), ("true", 101)] {
            let (folder, program) = (Folder::new(), std::env::current_exe().unwrap());
            Ran::of(mpirun(&folder, 2).arg(program).arg("ranks_sweep_twice").env("PANICS", panics)).ends(code, "");
            assert!(code != 0 || folder.column("b.csv", "status") == ["converged"; 2]);
        }
    }
}
