//! Internal to twinfer, with no stable interface: generator, RLWE, oblivious transfer and garbling.
