//! Internal to twinfer, with no stable interface: ONNX to a fixed-point plan, and that plan in the clear.
