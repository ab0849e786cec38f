"""What a user may tune in the natural scene's stage, and in the drift check."""

from dataclasses import dataclass

from calib_nodes.setting import setting


@dataclass(frozen=True)
class NaturalSettings:
    features: int = setting(600, "At most so many image corners are tracked.")
    image_width_px: int = setting(1280, "Images are shrunk to about this width for tracking.")
    scan_returns: int = setting(1600, "So many returns of each scan are kept for the map.")
    max_drive_s: float = setting(72.0, "Of a longer drive, this much is kept: where it moves most.")
    clip_s: float = setting(1.0, "Has no effect. It is accepted so that older files still load.")
    pause_s: float = setting(0.0, "Has no effect either.")
    max_clips: int = setting(240, "Has no effect either: use `max_drive_s`.")
    search_deg: float = setting(5.0, "On still views, how far from --initial to search.")


@dataclass(frozen=True)
class CheckSettings:
    tolerance_deg: float = setting(0.15, "A smaller rotation never counts as off.")
    tolerance_m: float = setting(0.02, "A smaller translation never counts as off.")
    sure_deg: float = setting(0.15, "`holds` needs every angle measured to this 1σ.")
    sure_m: float = setting(0.05, "`holds` needs every offset measured to this 1σ.")
    board_tolerance_m: float = setting(0.008, "What it may add to the points' RMS from a board.")
    memory_s: float = setting(7.0, "The monitor judges this much of the latest driving.")
