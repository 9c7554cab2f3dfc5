//! The command's files, messages and exit codes.

use super::SMALL;
use crate::common::Folder;

fn twin() -> Folder {
    let folder = Folder::with(&["twin"]);
    folder.json(&format!("run twin.toml {SMALL} --report"));
    folder
}

#[test]
fn the_page_of_a_run_is_the_page_of_its_file_alone() {
    let folder = twin();
    folder.write("elsewhere/twin.h5", std::fs::read(folder.path("twin.h5")).unwrap());
    let summary = folder.json("report elsewhere/twin.h5");
    let page = folder.text("elsewhere/twin.html");
    assert!(page == folder.text("twin.html"));
    assert_eq!(summary["output"], "elsewhere/twin.html");
    assert_eq!((&summary["command"], &summary["complete"]), (&"run".into(), &true.into()));
    assert_eq!(summary["figures"], page.matches("<figure ").count());
    assert_eq!(summary["bytes"], page.len());
}

#[test]
fn a_page_replaces_only_a_page() {
    let folder = twin();
    let (result, config) = (std::fs::read(folder.path("twin.h5")).unwrap(), folder.text("twin.toml"));
    std::os::unix::fs::symlink("twin.h5", folder.path("link.html")).unwrap();
    for output in ["twin.h5", "link.html"] {
        assert!(
            folder.fails(&format!("report twin.h5 -o {output}"), 2).contains("would overwrite the input")
        );
    }
    assert!(folder.fails("report twin.h5 -o twin.toml", 2).contains("is not a page"));
    assert!(folder.fails("report twin.h5 -o missing/page.html", 2).contains("choose a folder that exists"));
    assert!(std::fs::read(folder.path("twin.h5")).unwrap() == result && folder.text("twin.toml") == config);
    folder.write("old.html", "old").json("report twin.h5 -o old.html");
    assert!(folder.text("old.html") == folder.text("twin.html"));
}

#[test]
fn a_foreign_damaged_or_newer_file_is_refused_and_the_old_page_stays() {
    let folder = twin();
    let (whole, page) = (std::fs::read(folder.path("twin.h5")).unwrap(), folder.text("twin.html"));
    let refusal = |name: &str| folder.fails(&format!("report {name} -o twin.html"), 2);
    folder.write("cut.h5", &whole[..whole.len() / 2]).write("newer.h5", &whole).write("holed.h5", &whole);
    // Without locks, which a child of another test could inherit and hold.
    let edit = |name: &str| {
        hdf5::File::with_options()
            .with_fapl(|access| access.core_filebacked(true))
            .append(folder.path(name))
            .unwrap()
    };
    drop(edit("foreign.h5"));
    edit("newer.h5").attr("format_version").unwrap().write_scalar(&99i64).unwrap();
    edit("holed.h5").unlink("source_true").unwrap();
    edit("holed.h5").unlink("source_smoothed_spread").unwrap();
    for name in ["twin.toml", "cut.h5", "foreign.h5"] {
        assert!(refusal(name).contains(&format!("{name}: is not a file that enflux wrote")));
    }
    assert!(refusal("absent.h5").contains("check the path"));
    assert!(refusal("newer.h5").contains("format version 99"));
    assert!(refusal("holed.h5").contains("/source_smoothed_spread is missing"));
    assert!(folder.text("twin.html") == page);
}

#[test]
fn many_cells_or_many_steps_give_a_small_page() {
    let folder = Folder::with(&["twin"]);
    let cheap = "filter.scheme=free filter.members=2 filter.lag=0 score=none prior.source.drift=0";
    for size in ["model.cells=50000 time.steps=3", "model.cells=4 time.steps=5000"] {
        folder.json(&format!("run twin.toml {cheap} {size} --report"));
        let bytes = folder.text("twin.html").len();
        assert!((100_000..1_500_000).contains(&bytes), "{size}: {bytes} bytes");
    }
}
