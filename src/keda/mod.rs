//! KEDA's external scaler protocol.
