"""From raw blocks to a mean and an error bar. The server and the client run this same code."""

from phaseless.statistics.analysis import Analysis, analyse

__all__ = ["Analysis", "analyse"]
