"""Texture baking: painting tracked meshes from the footage."""
