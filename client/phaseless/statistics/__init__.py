"""From raw blocks to a mean and an error bar. The server and the client run this same code."""

from phaseless.statistics.analysis import Analysis
from phaseless.statistics.fragments import analyse

__all__ = ["Analysis", "analyse"]
