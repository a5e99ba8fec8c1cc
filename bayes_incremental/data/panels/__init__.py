"""Long data, with a row for each unit and period."""

from .history import History
from .panel import Panel, Period
from .preparation import PanelRoles, prepare_panel

__all__ = ["History", "Panel", "PanelRoles", "Period", "prepare_panel"]
