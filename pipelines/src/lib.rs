//! Internal to twinfer, with no stable interface: each stage's offline and online steps.
