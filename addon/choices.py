"""The choices that panels and the command line both offer: key → (label, tooltip).

Files store a choice by its place, so add new ones at the end. The first is the default.
"""

METHODS = {
    "auto": ("Automatic", "Pick from what the take offers, and say what was picked"),
    "studio": ("Studio", "Silhouettes and texture, from fixed cameras round the actor"),
}
TEXTURES = {
    "flow": ("Optical Flow", "Follow patterns with optical flow: fast and dense"),
    "sift": ("SIFT", "Match SIFT features: much slower"),
    "none": ("None", "Use outlines only"),
}
LENSES = {
    "brown": ("Brown", "OpenCV's standard model, with its rational terms"),
    "fisheye": ("Fisheye", "OpenCV's fisheye model"),
}
