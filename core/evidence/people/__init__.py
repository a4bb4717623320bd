"""People in 3D, from detections in several views."""
