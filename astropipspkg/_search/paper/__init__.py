"""The recipe and the statistics of Murakami et al. (2022)."""
