"""What a user may tune in the natural scene's stage, and in the drift check."""

from dataclasses import dataclass

from calib_nodes.setting import setting


@dataclass(frozen=True)
class NaturalSettings:
    clip_s: float = setting(1.0, "Image corners are followed for at most this long.")
    pause_s: float = setting(
        0.0, "The rest between two clips, which saves work. With none, they overlap in turns."
    )
    features: int = setting(600, "How many corners a clip starts with.")
    image_width_px: int = setting(1280, "Images are shrunk to about this width for tracking.")
    max_clips: int = setting(240, "Of a longer drive, so many clips are kept, evenly spread.")
    search_deg: float = setting(5.0, "On still views, how far from --initial to search.")


@dataclass(frozen=True)
class CheckSettings:
    tolerance_deg: float = setting(0.15, "A smaller rotation never counts as off.")
    tolerance_m: float = setting(0.02, "A smaller translation never counts as off.")
    sure_deg: float = setting(0.15, "`holds` needs every angle measured to this 1σ.")
    sure_m: float = setting(0.05, "`holds` needs every offset measured to this 1σ.")
    board_tolerance_m: float = setting(0.008, "What it may add to the points' RMS from a board.")
    memory_s: float = setting(7.0, "The monitor judges this much of the latest driving.")
