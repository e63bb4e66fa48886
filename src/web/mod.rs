//! Chart code and styles that the dashboard and the reports share.
