"""The loop's live page. docs/view.md describes it."""

from dfrc_hil.view.page import Page, add_arguments, open_page

__all__ = ["Page", "add_arguments", "open_page"]
