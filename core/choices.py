"""The optimisers, likelihoods and predictors to choose from: key → (label, tooltip).

Blender's own process imports this, so it imports nothing. Files store a choice by its place, so
add new ones at the end. A key is also the name of its module, with "_" for "-".
"""

OPTIMISERS = {
    "local-global": ("Local, then Global", "Fit locally, and search only the limbs that fail"),
    "pf": ("Particle Filter", "Weigh random poses once a frame: the least accurate"),
    "icp": ("Closest Points", "Fit outlines locally and never search: the fastest"),
    "fsa": ("Fast Simulated Annealing", "One guess that jumps less and less far"),
    "apf": ("Annealed Particle Filter", "Many guesses, narrowed down in layers"),
    "isa": ("Interacting Simulated Annealing", "Many guesses that learn from each other"),
}
LIKELIHOODS = {
    "hamming": ("Hamming Silhouettes", "Count the pixels where body and silhouette differ"),
    "chamfer": ("Chamfer Silhouettes", "The same, but a far miss costs more than a near one"),
    "edges": ("Binary Edges", "The borders of body parts should lie on the picture's edges"),
    "chamfer-edges": ("Chamfer Edges", "The borders of body parts should lie near those edges"),
    "colour": ("Colour", "Each body part should keep its colours"),
}
PREDICTORS = {
    "autoregression": ("Autoregression", "Carry on the last three steps, linearly"),
    "gaussian-process": ("Gaussian Process", "Carry on the last three steps, non-linearly"),
}
