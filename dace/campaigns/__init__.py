"""Running a design: executors, failed runs and checkpoints."""

from dace.campaigns.campaign import Campaign
from dace.campaigns.evaluation import evaluate

__all__ = ["Campaign", "evaluate"]
