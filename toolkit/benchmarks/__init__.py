"""The engine's fixed measurements, each beside its target. An experiment runs them as `bench` cells."""
