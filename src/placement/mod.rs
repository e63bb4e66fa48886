//! Replicas or VMs onto hosts, and the scores of a placement.
