//! `enflux data`, against a loopback server.

use std::fs;
use std::io::{BufRead, BufReader, Write};
use std::net::TcpListener;
use std::path::Path;
use std::process::Command;
use tempfile::TempDir;

const ALERT: &str = "methane/ch4_alt_surface-flask_1_ccgg_event.txt";
const BARROW: &str = "methane/ch4_brw_surface-flask_1_ccgg_event.txt";
const SF6: &str = "sf6/HATS_global_SF6.txt";

fn response(status: &str, body: &str) -> String {
    format!("HTTP/1.1 {status}\r\nContent-Length: {}\r\nConnection: close\r\n\r\n{body}", body.len())
}

/// A file that holds its own path on the server.
fn echo(path: &str) -> String {
    response("200 OK", &format!("# {path}"))
}

fn nothing(_: &str) -> String {
    response("404 Not Found", "")
}

/// The address of a server that answers each path with `answer`.
fn serve(answer: fn(&str) -> String) -> String {
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    let address = format!("http://{}", listener.local_addr().unwrap());
    std::thread::spawn(move || {
        for mut stream in listener.incoming().map(Result::unwrap) {
            let lines = BufReader::new(&stream).lines().map(Result::unwrap);
            let request: Vec<String> = lines.take_while(|line| !line.is_empty()).collect();
            stream.write_all(answer(request[0].split(' ').nth(1).unwrap()).as_bytes()).unwrap();
        }
    });
    address
}

struct Checkout(TempDir);

impl Checkout {
    fn new() -> Self {
        let checkout = Self(TempDir::with_prefix("a checkout ").unwrap());
        fs::create_dir(checkout.0.path().join("work")).unwrap();
        checkout
    }

    fn write(&self, name: &str, content: &str) {
        let path = self.0.path().join(name);
        fs::create_dir_all(path.parent().unwrap()).unwrap();
        fs::write(path, content).unwrap();
    }

    /// The exit status and standard error, when it is run from the folder `work`.
    fn get_data(&self, arguments: &[&str], answer: fn(&str) -> String) -> (i32, String) {
        let output = Command::new(env!("CARGO_BIN_EXE_enflux"))
            .current_dir(self.0.path().join("work"))
            .args(["data", "-o", "../data"])
            .args(arguments)
            .env("ENFLUX_DATA_URL", serve(answer))
            .env("no_proxy", "*")
            .output()
            .unwrap();
        (output.status.code().unwrap(), String::from_utf8(output.stderr).unwrap())
    }

    fn data(&self, name: &str) -> Option<String> {
        fs::read_to_string(self.0.path().join("data").join(name)).ok()
    }

    /// How many files data/ holds, hidden ones included.
    fn files(&self) -> usize {
        fn count(path: &Path) -> usize {
            match fs::read_dir(path) {
                Ok(entries) => entries.map(|entry| count(&entry.unwrap().path())).sum(),
                Err(_) => usize::from(path.exists()),
            }
        }
        count(&self.0.path().join("data"))
    }
}

#[test]
fn a_local_folder_is_copied_and_may_be_data_itself() {
    let checkout = Checkout::new();
    let names = [ALERT, SF6, "stations/a b.csv"];
    for name in names {
        checkout.write(&format!("my files/{name}"), name);
    }
    for folder in ["../my files/", "../data"] {
        assert_eq!(checkout.get_data(&[folder], nothing), (0, String::new()));
        assert_eq!(names.map(|name| checkout.data(name).unwrap()), names);
        assert_eq!(checkout.files(), names.len());
    }
}

#[test]
fn files_that_were_downloaded_by_hand_are_sorted_by_their_names() {
    let checkout = Checkout::new();
    for name in [&ALERT["methane/".len()..], "GML_global_SF6.txt", "letter.txt"] {
        checkout.write(&format!("downloads/{name}"), "#");
    }
    assert_eq!(checkout.get_data(&["../downloads"], nothing).0, 0);
    assert!(checkout.data(ALERT).is_some() && checkout.data(SF6).is_some());
    assert_eq!(checkout.files(), 2);
}

#[test]
fn a_missing_or_empty_folder_and_an_unknown_flag_are_bad_usage() {
    let checkout = Checkout::new();
    for (argument, words) in [("absent", "not a folder"), (".", "holds no"), ("--all", "Usage")] {
        let (status, message) = checkout.get_data(&[argument], echo);
        assert!(status == 2 && message.contains(words), "{message}");
    }
    assert_eq!(checkout.files(), 0);
}

#[test]
fn the_download_fetches_17_stations_the_global_means_and_sf6() {
    let checkout = Checkout::new();
    assert_eq!(checkout.get_data(&[], echo).0, 0);
    assert_eq!(checkout.files(), 19);
    let served = "# /aftp/data/trace_gases/ch4/flask/surface/txt/ch4_alt_surface-flask_1_ccgg_event.txt";
    assert_eq!(checkout.data(ALERT).unwrap(), served);
    assert_eq!(checkout.data(SF6).unwrap(), "# /aftp/data/hats/sf6/combined/GML_global_SF6.txt");
}

#[test]
fn files_that_are_not_served_are_named_and_a_second_run_fetches_only_them() {
    let checkout = Checkout::new();
    let (status, message) = checkout.get_data(&[], |path| match path {
        _ if path.contains("_brw_") => nothing(path),
        _ if path.contains("SF6") => response("200 OK", "<html>Sign in</html>"),
        _ => echo(path),
    });
    assert_eq!((status, checkout.files()), (1, 17));
    assert!(message.contains("did not serve: ch4_brw_surface-flask_1_ccgg_event.txt GML_global_SF6.txt;"));
    assert_eq!(checkout.get_data(&[], |_| response("200 OK", "# second")).0, 0);
    assert_eq!(
        [ALERT, BARROW, SF6].map(|name| checkout.data(name).unwrap() == "# second"),
        [false, true, true]
    );
}

#[test]
fn a_download_that_breaks_off_leaves_no_part_of_a_file() {
    let checkout = Checkout::new();
    let (status, message) = checkout.get_data(&[], |path| echo(path).replace("_event.txt", ""));
    assert_eq!((status, checkout.files()), (1, 0));
    assert!(message.contains("broke off"), "{message}");
}
