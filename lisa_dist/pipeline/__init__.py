"""What commands share: the run, the gate, checks, publication and monitoring. Ray is imported only once confined."""
