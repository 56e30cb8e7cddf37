//! Private CNN prediction on two servers that do not collude.
