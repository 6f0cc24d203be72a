"""The cube that keeps the counts of two classifications at once."""

from .draws import TablePlan, draw_table, plan_table

__all__ = ["TablePlan", "draw_table", "plan_table"]
