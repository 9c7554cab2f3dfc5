//! The crate's errors as the exceptions of `enflux._errors`.

use crate::Error;
use pyo3::prelude::*;

/// The command line's flags, and what stands for them in Python.
const FLAGS: [(&str, &str); 5] = [
    ("add --resume", "pass resume=True"),
    ("--resume", "resume=True"),
    ("--output", "output"),
    ("--threads", "threads"),
    ("--set ", "set "),
];

pub(super) fn in_python_terms(text: &str) -> String {
    FLAGS.iter().fold(text.to_owned(), |text, (flag, argument)| text.replace(flag, argument))
}

/// An exception of the class `name`, which takes these attributes after its message.
pub(super) fn exception(name: &str, message: &str, attributes: &[(&str, &str)]) -> PyErr {
    let make = |py: Python| -> PyResult<PyErr> {
        let error = py.import("enflux._errors")?.getattr(name)?.call1((in_python_terms(message),))?;
        attributes.iter().try_for_each(|(name, value)| error.setattr(name, value))?;
        Ok(PyErr::from_value(error))
    };
    Python::attach(make).unwrap_or_else(|error| error)
}

impl From<Error> for PyErr {
    fn from(error: Error) -> Self {
        let message = error.to_string();
        match &error {
            Error::Setting { key, .. } if key == "--output" => exception("OutputError", &message, &[]),
            Error::Setting { key, .. } | Error::Input { key: Some(key), .. } => {
                let key = key.trim_start_matches("--set ").trim_start_matches("--");
                exception("SettingError", &message, &[("key", key)])
            }
            Error::Input { .. } => exception("InputError", &message, &[]),
            Error::Output { .. } => exception("OutputError", &message, &[]),
            Error::Diverged { .. } | Error::Numerical(_) => exception("DivergedError", &message, &[]),
            Error::External(_) | Error::Interrupted(_) => exception("Error", &message, &[]),
        }
    }
}
