"""The network that learns from simulated demand before it sees a panel."""
