//! Plots and the HTML page, made from an output file alone.
