"""What the set-up tasks may be asked for. The interface reads this without loading numpy."""

SYNC_SOURCES = {
    "auto": ("Automatic", "Sound if the videos share any, else a flash, else the actor's motion"),
    "sound": ("Sound", "A clap, or any sound that all cameras heard"),
    "flash": ("Flash", "A flash of light that all cameras saw"),
    "motion": ("Motion", "The actor's own movement"),
}
HEIGHTS = (0.5, 2.6)  # metres, of a person
MOST_SQUARES = 100  # along a board's side
