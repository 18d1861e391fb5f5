"""The multivariate normal with missing values: arrays in, arrays out."""
