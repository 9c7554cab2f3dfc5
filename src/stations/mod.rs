//! Station networks.
