"""The periods of whole surveys."""

from astropipspkg.batch._frames import find_periods_in_partition
from astropipspkg.batch._periodograms import periodograms
from astropipspkg.batch._run import BatchSummary, find_periods

__all__ = ["BatchSummary", "find_periods", "find_periods_in_partition", "periodograms"]
