//! The keys of a block that choose its observation operator.

use crate::Result;
use crate::config::parse_value;
use crate::observation::Observe;
use crate::observation::operators;
use serde::de::DeserializeOwned;
use std::sync::Arc;
use toml::Value;

type Parse = fn(&str, Value) -> Result<Arc<dyn Observe>>;

/// Each operator's key, and the type that the key's value is read as.
pub(super) const OPERATORS: &[(&str, Parse)] = &[
    // An average over cells around each position.
    ("kernel", parse::<operators::kernel::KernelShape>),
];

fn parse<T: Observe + DeserializeOwned + 'static>(key: &str, value: Value) -> Result<Arc<dyn Observe>> {
    let operator: T = parse_value(key, value)?;
    operator.check(key)?;
    Ok(Arc::new(operator))
}
