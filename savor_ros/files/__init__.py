"""The files that people write and keep: parameters, calibrations and tracks."""
