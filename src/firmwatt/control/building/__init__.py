"""The one controller for a home or a building (docs/dispatch.md), which `dispatch`, `peaks` and `invest` share."""
