//! The `netcdf` crate panics on a name, a type or an attribute that it cannot decode. A file's whole description
//! is therefore read once as it is opened, where such a panic can only be the file's fault.

use netcdf::{Group, Variable};
use std::cell::Cell;
use std::panic;
use std::path::Path;

thread_local! {
    static IS_DECODING: Cell<bool> = const { Cell::new(false) };
}

/// Whether a panic on this thread will become an error about a file, so that a program need not print it.
pub(crate) fn is_decoding() -> bool {
    IS_DECODING.get()
}

/// The outer error is what the crate said as it panicked.
pub(super) fn open(path: &Path) -> Result<netcdf::Result<netcdf::File>, String> {
    IS_DECODING.set(true);
    let opened = panic::catch_unwind(|| netcdf::open(path).inspect(decode_file));
    IS_DECODING.set(false);
    opened
        .map_err(|cause| cause.downcast::<String>().map_or_else(|_| "no reason given".to_owned(), |why| *why))
}

fn decode_file(file: &netcdf::File) {
    file.attributes().for_each(|attribute| _ = attribute.name());
    file.dimensions().for_each(|dimension| _ = dimension.name());
    file.variables().for_each(decode_variable);
    file.groups().into_iter().flatten().for_each(decode_group);
}

fn decode_group(group: Group) {
    _ = group.name();
    group.variables().for_each(decode_variable);
    group.groups().for_each(decode_group);
}

fn decode_variable(variable: Variable) {
    _ = variable.name();
    _ = variable.vartype();
    variable.dimensions().iter().for_each(|dimension| _ = dimension.name());
    variable.attributes().for_each(|attribute| _ = attribute.name());
}
