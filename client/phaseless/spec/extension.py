"""The request to go on with a job that has ended."""

from phaseless.spec.resources import CoreHours
from phaseless.spec.sampling import TargetError
from phaseless.spec.values import Count, Section


class Extension(Section):
    """New limits, as totals. With none, a cancelled job goes on to those it had."""

    target_error: TargetError | None = None
    blocks: Count | None = None
    max_core_hours: CoreHours | None = None
