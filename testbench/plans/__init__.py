"""Plans: reading them, running them, and saying what a run left untested."""

from testbench.plans.plan import Plan
from testbench.plans.running import run_plans

__all__ = ["Plan", "run_plans"]
