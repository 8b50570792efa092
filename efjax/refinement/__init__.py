"""From a front's best row to the exact optimum of a choice, and that optimum's derivative."""
