"""The frame-by-frame tracker."""
