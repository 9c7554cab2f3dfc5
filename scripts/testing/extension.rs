//! Linked as a shared library, this is the module `enflux._core`, made of the library that the other tests compiled.

use enflux as _;
